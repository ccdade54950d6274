"""This package reads a table, as people and instruments write it, into named columns of numbers."""
