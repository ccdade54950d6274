"""The finite-volume reference, a second solver that shares no discretization with the DG paths."""
