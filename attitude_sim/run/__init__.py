"""One run in one process, and its report."""
