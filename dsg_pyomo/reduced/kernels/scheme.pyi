"""This stub describes what ``codegen.py`` generates for one equation and one discretization."""

Modes = tuple[float, float, float, float]  # padded with zeros above the degree
Coefficients = tuple[float, ...]  # the parts of the terms that do not depend on u, x or t
Derivatives = tuple[float, ...]  # with respect to u, and then to each moved coefficient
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
DIFFUSIVE: bool  # whether there is a diffusion that depends on no state
NONLINEAR: bool  # whether there is one that does
LIFTS: tuple[tuple[float, float], ...]  # by node and side, as in `ReferenceCell`
SPREADS: tuple[tuple[float, float], ...]
WETTING: float
ROBIN: tuple[bool, bool]  # whether the prescribed flux at each end depends on u
SOURCED: bool
STORED: bool
LINEAR_STORAGE: bool
IMMOBILE: int  # the number of immobile states; if there are any, `reactions` holds the source
FIELDS: int  # u, the immobile states, and any storage
CONSERVED: int  # the field that the flux changes: the storage, or else u
ROOT_NODES: tuple[float, ...]  # the Gauss nodes at which u is found from the storage
ROOT_WEIGHTS: tuple[float, ...]
ROOT_VALUES: tuple[Modes, ...]
DAMPED: bool
LIMITED: bool
TABULATED: bool  # whether the flux is costly; see fluxes.py
RING: int
LANES: int
OUTFLOW: int  # the kinds of end
VALUE: int
FLUX: int
MOVED: int  # the number of coefficients that depend on a free parameter
MOVED_AT: tuple[int, ...]  # which ones
NO_SUMS: Coefficients

def coefficients(row: object, job: object, stage: int) -> Coefficients: ...
def flux(u: float, at: Place, k: Coefficients) -> float: ...
def diffusion(u: float, s: tuple[float, ...], at: Place, k: Coefficients) -> float: ...
def source(u: float, at: Place, k: Coefficients) -> float: ...
def flux_slope(u: float, at: Place, k: Coefficients) -> float: ...
def flux_derivatives(u: float, at: Place, k: Coefficients) -> Derivatives: ...
def diffusion_derivatives(
    u: float, s: tuple[float, ...], at: Place, k: Coefficients
) -> Derivatives:
    """Return the `Derivatives`, and then those in the three immobile states."""

def left(u: float, at: Place, k: Coefficients) -> float: ...
def right(u: float, at: Place, k: Coefficients) -> float: ...
def left_derivatives(u: float, at: Place, k: Coefficients) -> Derivatives: ...
def right_derivatives(u: float, at: Place, k: Coefficients) -> Derivatives: ...
def source_derivatives(u: float, at: Place, k: Coefficients) -> Derivatives: ...
def storage_series(u: float, at: Place, k: Coefficients) -> tuple[float, float, float]:
    """Return the storage and its first two derivatives in u."""

def storage_derivatives(u: float, at: Place, k: Coefficients) -> Derivatives: ...
def reactions(u: float, s: tuple[float, ...], at: Place, k: Coefficients) -> tuple[float, ...]:
    """Return the source, and then the rates of three immobile states."""

def reactions_derivatives(
    u: float, s: tuple[float, ...], pulls: tuple[float, ...], at: Place, k: Coefficients
) -> tuple[float, ...]:
    """Return the `Derivatives` of pulls · reactions, and then those in the three states."""

def column(table: object, first: int, index: int) -> Derivatives:
    """Return table[first:, index] as a tuple."""

def summed(sums: Coefficients, weight: float, derivatives: Derivatives) -> Coefficients:
    """Return sums + weight × the derivatives with respect to the coefficients."""
