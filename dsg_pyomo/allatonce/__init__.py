"""This package is the all-at-once path: the Pyomo DAE model, its solve, export and diagnostics."""
