"""What the user states: schema, formulas, laws, observations and their readers."""
