"""Where a solver is called: the embedded IPOPT, executables, and their profiles."""
