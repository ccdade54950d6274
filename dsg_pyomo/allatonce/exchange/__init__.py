"""This package writes .nl and .gms files for other solvers, and reads their .sol files."""
