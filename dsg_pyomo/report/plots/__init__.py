"""This package draws the figures. Each module but `style` gives the panels of one kind."""
