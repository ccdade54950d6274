"""From a DG solution to what the sensors see, and to its misfit with the data."""
