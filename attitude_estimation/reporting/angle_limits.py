"""The sizes at which an attitude's error or σ stops being of use."""

import numpy as np

LARGE_ANGLE, LOST_ANGLE = np.radians(5), np.radians(20)
