"""`--smooth`: a backward pass, so that each estimate uses the whole log."""
