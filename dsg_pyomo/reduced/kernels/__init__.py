"""This package holds the loops of the Runge-Kutta solver and its adjoints, for compiling only.

The compiler imports this folder anew for each equation, with a generated module ``scheme``. That
fixes the terms and the degree, so that the modes can be unrolled and the cells vectorized. In
names, *held* means the immobile states, *dual* is the adjoint λ, and a *pull* is the cost's
derivative in some value.

    in time:        steps, bundle, limiter, probes
    the terms:      transport, fluxes, robin, diffusion, nonlinear, damping, source,
                    exchange, storage
    what they use:  line, modes
"""
