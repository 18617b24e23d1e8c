"""`--calibrate`: estimates the sensors' biases, gains and mountings, with no truth."""
