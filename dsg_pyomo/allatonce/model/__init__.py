"""This package builds the Pyomo DAE model, the only statement of the all-at-once problem."""
