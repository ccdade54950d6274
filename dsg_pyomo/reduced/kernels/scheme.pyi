"""What ``codegen.py`` generates for one equation and one discretization."""

Modes = tuple[float, float, float, float]  # padded with zeros above the degree
Coefficients = tuple[float, ...]  # the parts of the terms that do not depend on u, x or t
Place = tuple[float, float]  # x and t

DEGREE: int
POINTS: int
NODES: tuple[float, ...]  # on [−½, ½]
WEIGHTS: tuple[float, ...]
VALUES: tuple[Modes, ...]  # ψ_h at each Gauss node
SLOPES: tuple[Modes, ...]  # ψ_h′
STIFFNESS: tuple[Modes, ...]  # the weight times ψ_h′
LEFT: Modes
RIGHT: Modes
LEFT_SLOPE: Modes
RIGHT_SLOPE: Modes
TRACE_OFFSET: float
PENALTY: float
DAMPING: float
PERIODIC: bool
COUPLED: bool
DIFFUSIVE: bool
SOURCED: bool
DAMPED: bool
LIMITED: bool
DISCRETE: bool  # the gradient, if any, that the kernel computes
CONTINUOUS: bool
RING: int
OUTFLOW: int  # the kinds of end
VALUE: int
FLUX: int
MOVED: int  # the first MOVED coefficients depend on a free parameter
NO_SUMS: Coefficients

def coefficients(row: object) -> Coefficients: ...
def flux(u: float, at: Place, k: Coefficients) -> float: ...
def diffusion(u: float, at: Place, k: Coefficients) -> float: ...
def source(u: float, at: Place, k: Coefficients) -> float: ...
def flux_slope(u: float, at: Place, k: Coefficients) -> float: ...
def source_slope(u: float, at: Place, k: Coefficients) -> float: ...
def flux_sensitivities(
    sums: Coefficients, weight: float, u: float, at: Place, k: Coefficients
) -> Coefficients:
    """sums + weight × ∂flux/∂k."""

def diffusion_sensitivities(
    sums: Coefficients, weight: float, u: float, at: Place, k: Coefficients
) -> Coefficients: ...
def source_sensitivities(
    sums: Coefficients, weight: float, u: float, at: Place, k: Coefficients
) -> Coefficients: ...
