"""This package defines the probability laws of one random variable, apart from any problem."""
