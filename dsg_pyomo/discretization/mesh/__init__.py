"""This package holds the cells in x, the random elements in ξ, the time grids and the bases."""
