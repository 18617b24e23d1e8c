"""Reads and writes CCSDS Attitude Ephemeris Messages."""
