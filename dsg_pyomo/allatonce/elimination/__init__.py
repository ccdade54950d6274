"""Solves the model's equations one time element after another, instead of all together."""
