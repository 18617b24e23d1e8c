"""The scenario file, with its requirements and dispersions."""
