"""This package splits a file into cells, and reads a cell's text as a number or a time."""
