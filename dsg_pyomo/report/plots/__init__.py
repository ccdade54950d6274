"""Each module here gives the panels of one kind of figure."""
