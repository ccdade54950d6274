"""Identification, validation, confidence, studies and the paper's experiments."""
