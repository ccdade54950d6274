"""The parameters θ that a fit estimates: their law, their limits and their penalty."""
