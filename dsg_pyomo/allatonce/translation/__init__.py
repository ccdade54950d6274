"""From any Pyomo model to sparse functions, and from one block to all its copies."""
