"""This package builds the bases, meshes, projections and sensors that both DG paths use."""
