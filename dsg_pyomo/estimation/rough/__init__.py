"""Cheap Runge-Kutta fits to measurements, from which the start, mesh and weights are chosen."""
