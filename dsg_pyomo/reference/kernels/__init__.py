"""The loops of the reference. They are compiled once, and serve every equation."""
