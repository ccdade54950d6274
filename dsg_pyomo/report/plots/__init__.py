"""Figures, each a list of panels."""
