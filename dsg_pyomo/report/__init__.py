"""This package turns results into files, tables and plots."""
