"""This package checks the two solution paths and the optimality system against each other."""
