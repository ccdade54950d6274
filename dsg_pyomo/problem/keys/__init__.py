"""This package declares the keys that each section of a problem file may hold."""
