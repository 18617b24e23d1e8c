"""All that real data needs around a filter: checks, ordering, screening and fault handling.

`estimator` checks each sample (`intake/`), and `timeline` puts it in order. For each stamp,
`pipeline` then makes the next `snapshot`. docs/architecture.md follows a sample through the rest.
"""
