"""From a problem to a result: the mesh, the start, the solve, and how sure it is."""
