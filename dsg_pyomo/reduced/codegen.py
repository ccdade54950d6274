"""The generated part of the kernels. It holds operations and numbers, never a user's text."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..discretization.mesh.cells import DAMPING, TRACE_OFFSET
from ..discretization.system import System
from ..formulas.derivative import derivative
from ..formulas.formula import SMOOTH_FUNCTIONS, Formula, Recorder, Step
from ..problem.terms import IN_CELLS
from ..support.arrays import Array
from .job import FLUX, OUTFLOW, RING, VALUE

_TEMPLATES = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "truediv": "{} / {}",
    "pow": "{} ** {}",
    "neg": "-{}",
    "abs": "abs({})",
    "sign": "1.0 * ({0} > 0) - 1.0 * ({0} < 0)",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "lt": "1.0 * ({} < {})",
    "le": "1.0 * ({} <= {})",
    "where": "{1} if {0} != 0 else {2}",
    **{name: f"math.{name}({{}})" for name in SMOOTH_FUNCTIONS},
}


_COORDINATES = {"u": "u", "x": "at[0]", "t": "at[1]"}
_ABSENT = Formula((Step("number"),))


@dataclass(frozen=True)
class SplitTerms:
    """term(u, x, t, symbols) = shape(u, x, t, k0, k1, ...), where k_j = coefficients[j](symbols).

    Only the shapes are compiled, so ``xi*u`` and ``2*xi/3600*u`` share their kernels, and what is
    constant on a line is computed once.
    """

    shapes: dict[str, Formula]
    coefficients: tuple[Formula, ...]
    moved: int  # so many of the first coefficients depend on a free parameter

    @classmethod
    def of(cls, terms: Mapping[str, Formula], moved: Collection[str]) -> "SplitTerms":
        parts = {(place, k): term.part(k) for place, term in terms.items() for k in _hoisted(term)}
        order = sorted(parts, key=lambda key: parts[key].names.isdisjoint(moved))
        shapes = {
            place: _shape(term, {k: f"k{j}" for j, (at, k) in enumerate(order) if at == place})
            for place, term in terms.items()
        }
        count = sum(not part.names.isdisjoint(moved) for part in parts.values())
        return cls(shapes, tuple(parts[key] for key in order), count)


def _varies(formula: Formula) -> list[bool]:
    return [not names.isdisjoint(_COORDINATES) for names in formula.dependencies]


def _has_literal_exponent(formula: Formula, step: Step) -> bool:
    """That stays in the shape, where it turns into multiplications."""
    return step.operation == "pow" and not formula.dependencies[step.operands[1]]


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


def scheme_source(system: System, terms: SplitTerms, kind: str | None) -> str:
    """The module that ``kernels/scheme.pyi`` describes, for this `kind` of gradient or none."""
    cell, degree = system.cell, system.mesh.degree
    at_nodes = {"VALUES": cell.values, "SLOPES": cell.slopes, "STIFFNESS": cell.stiffness}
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
        "PERIODIC": system.mesh.periodic,
        "COUPLED": system.bundles.coupled,
        "DIFFUSIVE": "diffusion" in terms.shapes,
        "SOURCED": "source" in terms.shapes,
        "DAMPED": system.captures_shocks,
        "LIMITED": system.settings.limiter == "minmod" and degree > 0,
        "DISCRETE": kind == "discrete",
        "CONTINUOUS": kind == "continuous",
        "RING": RING,
        "OUTFLOW": OUTFLOW,
        "VALUE": VALUE,
        "FLUX": FLUX,
        "MOVED": terms.moved,
        "NO_SUMS": (0.0,) * max(terms.moved, 1),
    }
    loads = "".join(f"row[{j}], " for j in range(max(len(terms.coefficients), 1)))
    sums = "".join(f"sums[{j}] + weight * {{{j}}}, " for j in range(terms.moved)) or "sums"
    functions = [_function("coefficients(row)", [], loads)]
    for place in IN_CELLS:
        shape = terms.shapes.get(place, _ABSENT)
        slopes = [derivative(shape, f"k{j}") for j in range(terms.moved)]
        functions += [
            _function(f"{place}(u, at, k)", [shape], "{}"),
            _function(f"{place}_slope(u, at, k)", [derivative(shape, "u")], "{}"),
            _function(f"{place}_sensitivities(sums, weight, u, at, k)", slopes, sums),
        ]
    header = "import math\nfrom math import inf, nan\n\nfrom .jit import inlined\n"
    return "\n".join(
        [header, *(f"{name} = {each!r}" for name, each in constants.items()), *functions]
    )


def _padded(modes: Array) -> tuple[float, ...]:
    return (*modes.tolist(), 0.0, 0.0, 0.0)[:4]


def _function(signature: str, formulas: list[Formula], returned: str) -> str:
    body: list[str] = []

    def assign(template: str) -> Any:
        def emit(*operands: str) -> str:
            body.append(f"v{len(body)} = {template.format(*operands)}")
            return f"v{len(body) - 1}"

        return emit

    algebra = {name: assign(template) for name, template in _TEMPLATES.items()}
    algebra["number"] = lambda value: f"({float(value)!r})"
    real_power, product = algebra["pow"], assign("{}")
    whole = {algebra["number"](n): n for n in range(1, 9)}
    algebra["pow"] = lambda base, power: (
        product(" * ".join([base] * whole[power])) if power in whole else real_power(base, power)
    )
    names = {name for formula in formulas for name in formula.names}
    symbols = {name: _COORDINATES.get(name) or f"k[{int(name[1:])}]" for name in names}
    results = [formula.evaluate(symbols, algebra) for formula in formulas]
    lines = [*body, f"return {returned.format(*results)}"]
    return f"\n\n@inlined\ndef {signature}:\n" + "\n".join(f"    {line}" for line in lines)
