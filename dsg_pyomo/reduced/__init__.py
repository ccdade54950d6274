"""The reduced path: Runge-Kutta forward, the adjoint backward, and a descent method on θ."""
