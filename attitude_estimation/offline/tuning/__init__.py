"""`--tune`: finds the noise settings by maximum likelihood, with no truth."""
