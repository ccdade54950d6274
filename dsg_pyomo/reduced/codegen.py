"""The generated part of the kernels. It holds operations and numbers, never a user's text."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..discretization.system import System
from ..formulas.derivative import derivative
from ..formulas.formula import SMOOTH_FUNCTIONS, Formula, Recorder
from .job import RING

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


@dataclass(frozen=True)
class SplitFlux:
    """flux(u, symbols) = shape(u, k0, k1, ...), where k_j = coefficients[j](symbols).

    Only the shape is compiled, so ``xi*u`` and ``2*xi/3600*u`` share their kernels, and what does
    not depend on u is computed once per line.
    """

    shape: Formula
    coefficients: tuple[Formula, ...]
    moved: int  # so many of the first coefficients depend on a free parameter

    @classmethod
    def of(cls, flux: Formula, moved: tuple[str, ...]) -> "SplitFlux":
        has_u = ["u" in names for names in flux.dependencies]
        hoisted = set() if has_u[-1] else {len(has_u) - 1}
        for step, inside in zip(flux.steps, has_u, strict=True):
            # A literal exponent stays in the shape, where it turns into multiplications.
            literal = step.operation == "pow" and not flux.dependencies[step.operands[1]]
            if inside and not literal:
                hoisted.update(k for k in step.operands if not has_u[k])
        is_moved = {k: not flux.dependencies[k].isdisjoint(moved) for k in hoisted}
        order = sorted(hoisted, key=lambda k: (not is_moved[k], k))

        recorder = Recorder()
        new = {k: recorder.name(f"k{j}") for j, k in enumerate(order)}
        for index, (operation, operands, _) in enumerate(flux.steps):
            if has_u[index] and operation == "name":
                new[index] = recorder.name("u")
            elif operation == "pow" and has_u[index] and not flux.dependencies[operands[1]]:
                exponent = recorder.number(float(flux.steps[operands[1]].value))
                new[index] = recorder.apply("pow", new[operands[0]], exponent)
            elif has_u[index]:
                new[index] = recorder.apply(operation, *(new[k] for k in operands))
        shape = recorder.formula(new[len(has_u) - 1])
        return cls(shape, tuple(map(flux.part, order)), sum(is_moved.values()))


def scheme_source(system: System, flux: SplitFlux, kind: str | None) -> str:
    """The module that ``kernels/scheme.pyi`` describes, for this `kind` of gradient or none."""
    cell, degree = system.cell, system.mesh.degree
    constants = {
        "DEGREE": degree,
        "VALUES": tuple(map(_padded, cell.values)) or ((0.0,) * 4,),
        "STIFFNESS": tuple(map(_padded, cell.stiffness)) or ((0.0,) * 4,),
        "POINTS": len(cell.values),
        "LEFT": _padded(cell.left),
        "RIGHT": _padded(cell.right),
        "PERIODIC": system.mesh.periodic,
        "COUPLED": system.bundles.coupled,
        "LIMITED": system.settings.limiter == "minmod" and degree > 0,
        "DISCRETE": kind == "discrete",
        "CONTINUOUS": kind == "continuous",
        "RING": RING,
        "MOVED": flux.moved,
        "NO_SUMS": (0.0,) * max(flux.moved, 1),
    }
    loads = "".join(f"row[{j}], " for j in range(max(len(flux.coefficients), 1)))
    slopes = [derivative(flux.shape, f"k{j}") for j in range(flux.moved)]
    sums = "".join(f"sums[{j}] + weight * {{{j}}}, " for j in range(flux.moved)) or "sums"
    return "\n".join(
        [
            "import math\nfrom math import inf, nan\n\nfrom .jit import inlined\n",
            *(f"{name} = {value!r}" for name, value in constants.items()),
            _function("coefficients(row)", [], loads),
            _function("flux(u, k)", [flux.shape], "{}"),
            _function("speed(u, k)", [derivative(flux.shape, "u")], "{}"),
            _function("add_sensitivities(sums, weight, u, k)", slopes, sums),
        ]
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
    symbols = {name: "u" if name == "u" else f"k[{int(name[1:])}]" for name in names}
    results = [formula.evaluate(symbols, algebra) for formula in formulas]
    lines = [*body, f"return {returned.format(*results)}"]
    return f"\n\n@inlined\ndef {signature}:\n" + "\n".join(f"    {line}" for line in lines)
