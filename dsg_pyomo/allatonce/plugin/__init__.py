"""This package offers the embedded IPOPT to Pyomo as the solver "dsg-ipopt"."""
