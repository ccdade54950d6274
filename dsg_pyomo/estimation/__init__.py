"""This package turns a problem into a result: it finds a start and a mesh, solves and checks."""
