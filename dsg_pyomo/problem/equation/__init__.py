"""The formulas and tables of an equation, once they have been read."""
