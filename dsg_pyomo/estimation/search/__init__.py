"""This package minimizes the cost on the finite-volume reference, and bounds the mesh's error."""
