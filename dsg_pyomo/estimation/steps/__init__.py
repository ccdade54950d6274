"""The steps of `identify`, each in the file of its name: start, mesh, weights, solve, assess."""
