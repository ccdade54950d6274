"""The keys that each section of a problem file may hold."""
