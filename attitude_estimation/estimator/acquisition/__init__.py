"""Finds the attitude at the start, and again after the filter has lost it."""
