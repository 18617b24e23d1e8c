"""The truth: the body, its actuators, disturbances, sensors and faults."""
