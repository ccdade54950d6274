"""This package runs studies, which are many fits of one problem."""
