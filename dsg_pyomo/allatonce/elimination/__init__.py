"""This package solves the model's equations one time element after another, not all together."""
