"""What was observed: measurements with any correction, or coefficients."""
