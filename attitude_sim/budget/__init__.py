"""The error budget: what each source adds to a Kalman filter's attitude error."""
