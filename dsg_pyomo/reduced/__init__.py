"""This package is the reduced path: Runge-Kutta solves, their adjoints, and a descent on θ."""
