"""The command `attitude-sim`."""
