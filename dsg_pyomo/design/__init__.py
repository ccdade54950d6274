"""The transport model as a block in a user's own Pyomo model, for choosing how to operate it."""
