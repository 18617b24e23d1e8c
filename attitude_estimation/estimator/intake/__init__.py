"""Checks each sample's form and stamp, before the timeline takes it."""
