"""This package compiles numerical loops written in Python to machine code, at their first call.

Numba translates each function to LLVM's language (``frontend.py``). LLVM then optimizes the whole
routine once (``backend.py``), where ``numba.njit`` would do so again at each level of calls. The
result does not need Numba, so a run that finds it in the cache does not import Numba.
"""
