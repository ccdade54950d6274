"""Holds the loops of the Runge-Kutta solver and its adjoints, which run only as machine code.

The compiler imports this folder anew for each equation, with a generated module ``scheme``. That
fixes the terms and the degree, so that the modes can be unrolled and the cells vectorized.

    in time:        steps, bundle, limiter, probes
    the terms:      transport, fluxes, robin, diffusion, nonlinear, damping, source,
                    exchange, storage
    what they use:  line, modes
"""
