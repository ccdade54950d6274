"""Calls the solvers: the embedded IPOPT, or an executable, with the options of its profile."""
