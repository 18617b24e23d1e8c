"""Estimates sensor errors that the settings do not declare, in a second filter."""
