"""The checks of an estimate, each of which may give a warning."""
