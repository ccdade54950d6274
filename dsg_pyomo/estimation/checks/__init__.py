"""This package checks an estimate, and warns of whatever makes it doubtful."""
