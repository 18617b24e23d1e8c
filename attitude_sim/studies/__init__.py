"""The papers' experiments, repeated with the product's own filters."""

PAPERS = ("adam", "de_ruiter", "dinkel", "kassalias", "oshman")  # each is a module with a `STUDY`
