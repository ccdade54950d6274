"""Finds the minimum of the cost on the finite-volume reference, and how accurate that is."""
