"""Finds which sensor is faulty, by running a filter for each hypothesis."""
