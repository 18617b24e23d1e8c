"""Scores, verdicts, plots and the files of a result."""
