"""This module generates the kernels' code for one equation. No text of the user's gets into it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce

from ...discretization.mesh.cells import DAMPING, TRACE_OFFSET, WETTING, ReferenceCell
from ...discretization.setup import Setup
from ...formulas.composition import combined, substituted, symbol, with_named_tables
from ...formulas.derivative import derivative
from ...formulas.formula import SMOOTH_FUNCTIONS, Algebra, Formula, Recorder, Step
from ...formulas.lookup import Lookup
from ...problem.equation.terms import SIDES, Terms
from ...support import limits
from ...support.arrays import Array
from .job import FLUX, LANES, OUTFLOW, RING, VALUE

_TEMPLATES = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "truediv": "{} / {}",
    "neg": "-{}",
    "abs": "abs({})",
    "sign": "1.0 * ({0} > 0) - 1.0 * ({0} < 0)",
    "min": "choose({1} < {0}, {1}, {0})",
    "max": "choose({1} > {0}, {1}, {0})",
    "lt": "1.0 * ({} < {})",
    "le": "1.0 * ({} <= {})",
    "where": "choose({} != 0, {}, {})",
    **{name: f"math.{name}({{}})" for name in SMOOTH_FUNCTIONS},
    "exp": "exp({})",
}
_HEADER = """import math
from math import inf, nan

from dsg_pyomo.support.jit.elementary import choose, exp, log, log_of_size, power
from dsg_pyomo.support.jit.frontend import inlined


@inlined
def profile(tables, index, x):
    slot = int((x - tables[2]) * tables[3])
    return tables[1][index, min(max(slot, 0), tables[1].shape[1] - 1)]
"""
_LARGEST_PRODUCT = 8  # a higher power would lose more than a few bits if it were multiplied out

# These stand for the immobile states and their rates. No user's name has a bracket, so none
# clashes.
_IMMOBILE_STATES = tuple(f"s[{j}]" for j in range(limits.IMMOBILE_STATES))
_REACTIONS = ("source", *_IMMOBILE_STATES)
_PULLS = tuple(f"pulls[{j}]" for j in range(len(_REACTIONS)))
_COORDINATES = {"u": "u", "x": "at[0]", "t": "at[1]"} | {
    name: name for name in (*_IMMOBILE_STATES, *_PULLS)
}
# The last of a line's coefficients holds the tables of ``tables.py``, and any of their slopes.
_COORDINATES |= {f"t[{j}]": f"k[-1][0][{j}]" for j in range(2 * limits.DEFINITIONS)}
_COORDINATES |= {f"x[{j}]": f"profile(k[-1], {j}, at[0])" for j in range(2 * limits.DEFINITIONS)}
_ABSENT = Formula((Step("number"),))


@dataclass(frozen=True)
class SplitTerms:
    """This splits each term of the equation into a shape and coefficients constant on a line.

    term(u, x, t, symbols) = shape(u, x, t, k0, k1, ...), where k_j = coefficients[j](symbols).

    Only the shapes are compiled, so ``xi*u`` and ``2*xi/3600*u`` share their kernels, and what is
    constant on a line is computed once.
    """

    shapes: dict[str, Formula]
    coefficients: tuple[Formula, ...]
    moved: tuple[int, ...]  # the coefficients that depend on a free parameter
    tables: dict[str, list[Lookup]]  # by their coordinate, in the order in which shapes name them

    @classmethod
    def of(cls, terms: Terms, moved: Collection[str]) -> "SplitTerms":
        held = dict(zip(terms.immobile, _IMMOBILE_STATES, strict=False))
        places = {f"immobile.{name}.rate": each for name, each in held.items()}
        numbers: dict[tuple[str, Formula], int] = {}
        shapes = {}
        compiled = terms.in_cells | terms.robin_ends
        compiled |= {"diffusion": terms.dg_diffusion} if terms.dg_diffusion else {}
        used = dict.fromkeys(table for each in compiled.values() for table in each.tables)
        tables = {at: [table for table in used if table.coordinate == at] for at in "tx"}
        named = {table: f"{at}[{j}]" for at in tables for j, table in enumerate(tables[at])}
        for stated, formula in compiled.items():
            place = places.get(stated, stated)
            term = substituted(formula, {name: symbol(each) for name, each in held.items()})
            term = with_named_tables(term, named)
            # The reactions share their coefficients, so that an isotherm is computed only once.
            owner = "source" if place in _REACTIONS else place
            own = {
                k: numbers.setdefault((owner, term.part(k)), len(numbers)) for k in _hoisted(term)
            }
            shapes[place] = _shape(term, {k: f"k{j}" for k, j in own.items()})
        parts = tuple(part for _, part in numbers)
        found = (j for j, part in enumerate(parts) if not part.names.isdisjoint(moved))
        return cls(shapes, parts, tuple(found), tables)

    @cached_property
    def tabulated(self) -> bool:
        """Whether the flux is costly (it has a function or a real power) and gets its own loop."""
        flux = self.shapes["flux"]
        return any(
            step.operation in SMOOTH_FUNCTIONS
            or (step.operation == "pow" and not flux.natural(step.operands[1]))
            for step in flux.steps
        )

    def table_shape(self, nodes: int, cells: int) -> tuple[int, int]:
        """Return the shape of the table in ``kernels/fluxes.py``. Rows fill whole cache lines."""
        points = (nodes + 2) * cells + 2
        return 3 + len(self.moved), -(-points // LANES) * LANES * self.tabulated


def _varies(formula: Formula) -> list[bool]:
    return [not names.isdisjoint(_COORDINATES) for names in formula.dependencies]


def _has_literal_exponent(formula: Formula, step: Step) -> bool:
    """Tell whether the step is a power that stays in the shape, where it is multiplied out."""
    if step.operation != "pow" or formula.dependencies[step.operands[1]]:
        return False
    return _is_product(float(formula.steps[step.operands[1]].value))


def _is_product(exponent: float) -> bool:
    """Tell whether this power is a short product of the base and its root, or the reciprocal."""
    return 0 < abs(exponent) < _LARGEST_PRODUCT + 1 and (2 * exponent).is_integer()


def _hoisted(formula: Formula) -> list[int]:
    varies = _varies(formula)
    found = set() if varies[-1] else {len(varies) - 1}
    for step, inside in zip(formula.steps, varies, strict=True):
        if inside and not _has_literal_exponent(formula, step):
            found.update(k for k in step.operands if not varies[k])
    return sorted(found)


def _shape(formula: Formula, hoisted: Mapping[int, str]) -> Formula:
    recorder = Recorder()
    new = {k: recorder.name(name) for k, name in hoisted.items()}
    for index, (step, varies) in enumerate(zip(formula.steps, _varies(formula), strict=True)):
        if varies and step.operation == "name":
            new[index] = recorder.name(str(step.value))
        elif varies and _has_literal_exponent(formula, step):
            exponent = recorder.number(float(formula.steps[step.operands[1]].value))
            new[index] = recorder.apply("pow", new[step.operands[0]], exponent)
        elif varies:
            new[index] = recorder.apply(step.operation, *(new[k] for k in step.operands))
    return recorder.formula(new[len(formula.steps) - 1])


def scheme_source(setup: Setup, terms: SplitTerms, kind: str | None) -> str:
    """Return the source that ``kernels/scheme.pyi`` describes. A `kind` adds derivatives."""
    cell, degree = setup.mesh.cell, setup.mesh.degree
    moved = terms.moved if kind else ()  # one forward kernel serves whichever parameters are free
    at_nodes = {"VALUES": cell.values, "SLOPES": cell.slopes, "STIFFNESS": cell.stiffness}
    nonlinear = setup.terms.diffuses_nonlinearly
    at_ends = ("left", "right", "left_slope", "right_slope")
    constants = {
        "DEGREE": degree,
        "POINTS": len(cell.nodes),
        "NODES": tuple(cell.nodes.tolist()) or (0.0,),
        "WEIGHTS": tuple(cell.weights.tolist()) or (0.0,),
        **{name: tuple(map(_padded, rows)) or ((0.0,) * 4,) for name, rows in at_nodes.items()},
        **{name.upper(): _padded(getattr(cell, name)) for name in at_ends},
        "TRACE_OFFSET": TRACE_OFFSET,
        "PENALTY": float(cell.penalty),
        "DAMPING": DAMPING,
        "PERIODIC": setup.mesh.periodic,
        "COUPLED": setup.bundles.coupled,
        "DIFFUSIVE": "diffusion" in terms.shapes and not nonlinear,
        "NONLINEAR": nonlinear,
        "LIFTS": tuple(map(tuple, cell.lifts.T.tolist())) or ((0.0, 0.0),),
        "SPREADS": tuple(map(tuple, cell.spreads.T.tolist())) or ((0.0, 0.0),),
        "WETTING": WETTING,
        "ROBIN": tuple(side in terms.shapes for side in SIDES),
        "SOURCED": "source" in terms.shapes and not setup.terms.immobile,
        **_field_constants(setup),
        "DAMPED": setup.mesh.captures_shocks,
        "LIMITED": setup.mesh.settings.limiter == "minmod" and degree > 0,
        "TABULATED": terms.tabulated,
        "RING": RING,
        "LANES": LANES,
        "OUTFLOW": OUTFLOW,
        "VALUE": VALUE,
        "FLUX": FLUX,
        "MOVED": len(moved),
        "MOVED_AT": moved or (0,),
        "NO_SUMS": (0.0,) * max(len(moved), 1),
    }
    loads = "".join(f"row[{j}], " for j in range(max(len(terms.coefficients), 1)))
    if any(terms.tables.values()):
        loads += "(job.in_time[stage], job.in_space, job.origin, job.slot_density), "
    sums = "".join(f"sums[{j}] + weight * slopes[{j + 1}], " for j in range(len(moved))) or "sums"
    column = "".join(f"table[first + {j}, index], " for j in range(1 + len(moved)))
    speed = derivative(terms.shapes["flux"], "u") if constants["LIMITED"] else _ABSENT
    functions = [
        _function("coefficients(row, job, stage)", [], loads),
        _function("summed(sums, weight, slopes)", [], sums),
        _function("column(table, first, index)", [], column),
        _function("flux_slope(u, at, k)", [speed], "{}"),
    ]
    varied = ("u", *(f"k{j}" for j in moved)) if kind else ()
    functions += _field_functions(terms.shapes, varied, bool(setup.terms.immobile))
    for place in ("flux", "source", *SIDES):
        alone = place != "source" or constants["SOURCED"]
        shape = terms.shapes.get(place, _ABSENT) if alone else _ABSENT
        slopes = [derivative(shape, by) for by in varied]
        functions += [
            _function(f"{place}(u, at, k)", [shape], "{}"),
            _function(f"{place}_derivatives(u, at, k)", slopes, "{}, " * len(slopes)),
        ]
    return "\n".join(
        [_HEADER, *(f"{name} = {each!r}" for name, each in constants.items()), *functions]
    )


def _field_constants(setup: Setup) -> dict[str, object]:
    """Return the kernels' constants that describe the storage and the immobile states."""
    terms, roots = setup.terms, ReferenceCell.of(setup.mesh.degree, setup.mesh.modes)
    return {
        "STORED": terms.storage is not None,
        "LINEAR_STORAGE": terms.storage is not None and terms.storage.degree("u") == 1,
        "IMMOBILE": len(terms.immobile),
        "FIELDS": len(terms.fields),
        "CONSERVED": int(setup.evolved[0]),
        "ROOT_NODES": tuple(roots.nodes.tolist()),
        "ROOT_WEIGHTS": tuple(roots.weights.tolist()),
        "ROOT_VALUES": tuple(map(_padded, roots.values)),
    }


def _field_functions(
    shapes: Mapping[str, Formula], varied: tuple[str, ...], has_immobile: bool
) -> list[str]:
    """Return the code of storage, reactions and diffusion, with derivatives in `varied`."""
    storage, diffusion = (shapes.get(place, _ABSENT) for place in ("storage", "diffusion"))
    reactions = [shapes.get(place, _ABSENT) if has_immobile else _ABSENT for place in _REACTIONS]
    pairs = zip(_PULLS, reactions, strict=True)
    parts = [combined("mul", symbol(pull), each) for pull, each in pairs if each is not _ABSENT]
    pulled = reduce(partial(combined, "add"), parts, _ABSENT)
    slope = derivative(storage, "u")
    results = {
        "diffusion_derivatives(u, s, at, k)": [
            derivative(diffusion, by) for by in (*varied, *_IMMOBILE_STATES) if varied
        ],
        "storage_series(u, at, k)": [storage, slope, derivative(slope, "u")],
        "storage_derivatives(u, at, k)": [derivative(storage, by) for by in varied],
        "reactions(u, s, at, k)": reactions,
        "reactions_derivatives(u, s, pulls, at, k)": [
            derivative(pulled, by) for by in (*varied, *_IMMOBILE_STATES) if varied
        ],
    }
    functions = [_function(name, each, "{}, " * len(each)) for name, each in results.items()]
    return [*functions, _function("diffusion(u, s, at, k)", [diffusion], "{}")]


def _padded(modes: Array) -> tuple[float, ...]:
    return (*modes.tolist(), 0.0, 0.0, 0.0)[:4]


def _function(signature: str, formulas: list[Formula], returned: str) -> str:
    body = _Body()
    plain = {name: partial(body.assign, template) for name, template in _TEMPLATES.items()}
    algebra: Algebra = {**plain, "number": float, "log": body.log, "pow": body.power}
    names = {name for formula in formulas for name in formula.names}
    symbols = {name: _COORDINATES.get(name) or f"k[{int(name[1:])}]" for name in names}
    results = [formula.evaluate(symbols, algebra) for formula in formulas]
    lines = [f"{name} = {value}" for value, name in body.variables.items()]
    lines.append(f"return {returned.format(*results)}".rstrip())
    return f"\n\n@inlined\ndef {signature}:\n" + "\n".join(f"    {line}" for line in lines)


class _Body:
    """This collects a generated function's assignments, so that equal expressions share one."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}  # by the expression that each holds

    def assign(self, template: str, *operands: str | float) -> str:
        texts = (each if isinstance(each, str) else f"({each!r})" for each in operands)
        return self.variables.setdefault(template.format(*texts), f"v{len(self.variables)}")

    def log(self, x: str | float) -> str:
        return self.assign("log({}, {})", x, self.assign("log_of_size({})", x))

    def power(self, base: str | float, exponent: str | float) -> str:
        if isinstance(exponent, str) or not _is_product(exponent):
            logarithm = self.assign("log_of_size({})", base)
            return self.assign("power({}, {}, {})", base, exponent, logarithm)
        factors = [base] * int(abs(exponent))
        if not exponent.is_integer():
            factors.append(self.assign("math.sqrt({})", base))
        product = self.assign(" * ".join(["{}"] * len(factors)), *factors)
        return product if exponent > 0 else self.assign("1.0 / {}", product)
