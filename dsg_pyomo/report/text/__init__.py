"""This package describes a problem or a result in blocks of text, for a terminal or a page."""
