"""Turns a gyro's samples into a rate, with its variance, at every stamp."""
