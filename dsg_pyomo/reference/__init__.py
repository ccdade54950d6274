"""This package is the finite-volume reference, which shares no discretization with the DG paths."""
