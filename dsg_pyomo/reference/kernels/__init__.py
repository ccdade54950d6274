"""This package holds the reference's loops, which are compiled once and serve every equation."""
