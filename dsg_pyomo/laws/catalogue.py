"""The laws by the names that a problem file gives them."""

from .free import Free
from .law import Law
from .named import Beta, Lognormal, Normal, Uniform
from .smooth import Smooth

LAWS: dict[str, type[Law]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": Lognormal,
    "beta": Beta,
    "smooth": Smooth,
    "free": Free,
}
