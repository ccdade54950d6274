"""This package holds the observed data: measurements with any correction, or coefficients."""
