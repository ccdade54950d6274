"""What follows from a model: its values anywhere, its likelihood, and where to measure next."""
