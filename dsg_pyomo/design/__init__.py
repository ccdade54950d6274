"""This package makes the transport model a block in a user's Pyomo model, to optimize its use."""
