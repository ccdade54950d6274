"""This package describes the parameters θ of a fit: their law, limits and penalty."""
