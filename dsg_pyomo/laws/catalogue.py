"""This module lists the laws by the names that a problem file gives them."""

from .densities import (
    ByFormula,
    Gamma,
    InverseGaussian,
    TruncatedLognormal,
    TruncatedNormal,
    Weibull,
)
from .free import Free
from .law import Law
from .named import Beta, Lognormal, Normal, Uniform
from .own import OwnDensity
from .smooth import Smooth

LAWS: dict[str, type[Law]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": Lognormal,
    "beta": Beta,
    "gamma": Gamma,
    "weibull": Weibull,
    "inverse-gaussian": InverseGaussian,
    "formula": OwnDensity,
    "smooth": Smooth,
    "free": Free,
}
# These replace the normal and the lognormal law when the problem states a support.
TRUNCATED: dict[str, type[ByFormula]] = {"normal": TruncatedNormal, "lognormal": TruncatedLognormal}
