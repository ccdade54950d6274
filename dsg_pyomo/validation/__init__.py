"""The two paths and the optimality system, checked against each other."""
