"""Files for and from other solvers: .nl, .gms and .sol."""
