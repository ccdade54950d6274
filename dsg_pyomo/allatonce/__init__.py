"""The all-at-once path: the Pyomo DAE model, the bridge to IPOPT, export and diagnostics."""
