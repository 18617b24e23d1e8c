"""The command `attitude-estimate`, and what it shares with `attitude-sim`."""
