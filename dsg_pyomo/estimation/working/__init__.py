"""This package chooses the DG mesh on which a path solves, by comparing it with the reference."""
