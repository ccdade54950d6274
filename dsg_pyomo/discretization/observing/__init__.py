"""This package turns a DG solution into the sensors' values and their misfit with the data."""
