"""Bases, quadrature, meshes, projection and observation: the arrays that both paths use."""
