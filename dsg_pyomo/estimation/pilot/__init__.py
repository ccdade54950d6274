"""Cheap Runge-Kutta fits to measurements, which choose the mesh and the start of the real solve."""
