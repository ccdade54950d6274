"""This package uses a model: it predicts, compares rivals and chooses where to measure next."""
