"""This package holds the three steps of `identify`: prepare, solve and assess."""
