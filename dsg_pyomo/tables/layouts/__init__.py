"""This package finds a table in a sheet, and tells what its rows and columns hold."""
