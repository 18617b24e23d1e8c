"""`--check`: finds wrong units, axes, conventions and times by comparing the sensors."""
