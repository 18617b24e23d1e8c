"""Work on a whole log: replay, smoothing, checks, calibration and tuning."""
