"""This package generates the code of one equation, compiles it with the kernels, and calls it."""
