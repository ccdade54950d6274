"""Numba kernels, which are never imported from here.

``compiler.py`` copies this folder into the cache and adds a generated ``scheme.py``, which fixes
the terms and the degree, so that the compiler can unroll the modes and vectorize over the cells.
"""
