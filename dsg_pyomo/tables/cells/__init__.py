"""From a file to its cells, and from a cell's text to a number or a time."""
