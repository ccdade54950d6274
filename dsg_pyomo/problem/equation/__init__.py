"""This package reads and holds the formulas and tables of an equation."""
