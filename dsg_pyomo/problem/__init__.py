"""This package checks what the user states, and resolves it into parameters and experiments."""
