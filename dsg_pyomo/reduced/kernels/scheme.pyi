"""What ``codegen.py`` generates for one flux and one discretization."""

Modes = tuple[float, float, float, float]  # padded with zeros above the degree
Coefficients = tuple[float, ...]  # the parts of the flux that do not depend on u

DEGREE: int
VALUES: tuple[Modes, ...]  # ψ_h at each Gauss node
STIFFNESS: tuple[Modes, ...]  # the weight times ψ_h′ at each Gauss node
POINTS: int
LEFT: Modes
RIGHT: Modes
PERIODIC: bool
COUPLED: bool
LIMITED: bool
DISCRETE: bool  # the gradient, if any, that the kernel computes
CONTINUOUS: bool
RING: int
MOVED: int  # the first MOVED coefficients depend on a free parameter
NO_SUMS: Coefficients

def coefficients(row: object) -> Coefficients: ...
def flux(u: float, k: Coefficients) -> float: ...
def speed(u: float, k: Coefficients) -> float: ...
def add_sensitivities(sums: Coefficients, weight: float, u: float, k: Coefficients) -> Coefficients:
    """sums + weight × ∂flux/∂k."""
