"""This package bounds a solution and its wave speeds without solving for it."""
