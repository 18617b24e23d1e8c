"""Drops the samples that cannot be right whatever the attitude is, and finds silent sensors."""
