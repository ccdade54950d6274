"""Cells in x, random elements in ξ, grids in t, and their bases."""
