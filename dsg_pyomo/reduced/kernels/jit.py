"""How the kernels are compiled."""

from numba import njit

_OPTIONS = {
    # Sums may be reordered, so that they vectorize; NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no kernel allocates, so none needs reference counts
}

# Always inlined: a call would go to other machine code after compiling than after loading from
# the cache, and the two would round differently.
inlined = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# For functions of the whole job, whose many fields make a compiled call slow to optimize.
pasted = njit(inline="always", **_OPTIONS)
entry = njit(nogil=True, cache=True, **_OPTIONS)
