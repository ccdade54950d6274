"""This package calls the embedded IPOPT or a solver's executable, with its profile's options."""
