"""This module describes a result in one paragraph, for a paper's methods section."""

from collections.abc import Callable, Iterable
from pathlib import PurePath

from ...discretization.mesh.elements import resolutions
from ...estimation.result import Result
from ...laws.free import Free
from ...prediction.sensitivity import repeats_of
from ...problem.experiment_sections import sections_of
from ...problem.keys.parameters import RandomVariable
from ...problem.sections import Sections, variables_of
from ...problem.settings import Discretization
from ...problem.statement import Statement
from ...problem.theta.joint_law import JointLaw
from ...support.viewable import counted
from .blocks import inline
from .labels import named, of_parameters
from .problem_summary import models, split
from .result_summary import corrector

_CITATION = (
    "The method is that of L. Schlachter and C. Totzeck, “Parameter identification in uncertain "
    "scalar conservation laws discretized with the discontinuous stochastic Galerkin scheme”."
)
_LIMITERS = {
    "none": "",
    "smooth": ", and artificial viscosity at shocks",
    "minmod": ", and the minmod limiter",
}


def paragraph(result: Result) -> str:
    """Describe the model, the numerics and the statistics of a fit that has an estimate."""
    parts = (_model, _unknowns, _numerics, _objective, _solver, _intervals, _software)
    return " ".join(sentence for part in parts for sentence in part(result) if sentence)


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _model(result: Result) -> list[str]:
    problem = result.problem
    shared, own = split(models(problem))
    equation = shared.pop("equation", None)
    text = f"The model was {equation}" if equation else "The model was a scalar conservation law"
    later = ("initial state", "left end", "right end", "ends", "sensor")
    spans = [shared.pop(key) for key in ("domain", "time span") if key in shared]
    conditions = [f"{_capital(shared.pop(key))}." for key in later if key in shared]
    text += f" for {_listed(spans)}" if spans else ""
    text += f", where {'; '.join(shared.values())}" if shared else ""
    meanings = [f"{key} is {named(problem.labels, key)}" for key in "xt" if key in problem.labels]
    sentences = [f"{text}.", f"Here {_listed(meanings)}." if meanings else "", *conditions]
    if len(own) > 1:
        sentences.append(f"The {len(own)} experiments were fitted together.")
    return sentences + [
        f"In experiment {name}, {'; '.join(each.values())}." for name, each in own.items() if each
    ]


def _unknowns(result: Result) -> list[str]:
    problem, parameters = result.problem, Statement(result.problem).parameters

    def called(name: str) -> str:
        label = named(of_parameters(problem.labels), name)
        return name if label == name else f"{name} [{label}]"

    sentences = [
        f"The quantity {called(name)} was random, with {_family(law)}."
        for name, law in variables_of(problem).items()
    ]
    if pair := problem.uncertainty.correlation:
        sentences.append(f"The variables {_listed(pair.between)} were correlated.")
    splines = parameters.splines & parameters.free
    free = ["the spline's coefficients"] * bool(splines.any())
    free += [called(parameters.names[k]) for k in (parameters.free & ~splines).nonzero()[0]]
    fixed = [f"{name} = {(result.estimate or {})[name]:g}" for name in problem.uncertainty.fixed]
    held = f", with {_listed(fixed)} held fixed" if fixed else ""
    return sentences + ([f"We estimated {_listed(free)}{held}."] if free else [])


def _family(law: RandomVariable) -> str:
    if law.distribution == "free":
        bins = counted(law.bins or Free.bins, "equally likely bin")
        return f"a distribution of free shape in {bins}"
    if law.distribution == "smooth":
        support = " from {:.3g} to {:.3g}".format(*law.support) if law.support else ""
        return f"a density whose logarithm is a cubic spline{support}"
    support = " between {:g} and {:g}".format(*law.support) if law.support else ""
    if law.density:
        return f"a density proportional to {law.density}{support}"
    article = "an" if law.distribution.startswith("i") else "a"
    shape = f" of shape {inline(law.shape)}" * bool(law.shape)
    return (
        f"{article} {law.distribution} distribution{shape}{', truncated' * bool(support)}{support}"
    )


def _for_each(result: Result, sentence: Callable[[str, Sections], str]) -> list[str]:
    """Say each sentence once, and name its experiments unless it holds for all of them."""
    said: dict[str, list[str]] = {}
    for name, sections in sections_of(result.problem).items():
        said.setdefault(sentence(name, sections), []).append(name)
    return [
        f"For {_listed(names)}, {text}." if len(said) > 1 else f"{_capital(text)}."
        for text, names in said.items()
        if text
    ]


def _numerics(result: Result) -> list[str]:
    law = JointLaw(result.problem)
    if result.method == "finite-volume":
        cells = f" on {result.discretization['cells']} cells" if result.discretization else ""
        return [
            f"The equation was solved by finite volumes{cells}, with limited face values of order "
            "five and adaptive time steps."
        ]
    scheme = f"discontinuous {'stochastic ' * bool(law.names)}Galerkin method"
    return [
        f"The equation was discretized by the {scheme}.",
        *_for_each(result, lambda _, each: _mesh(each.discretization, law)),
        *_for_each(result, lambda _, each: _stepping(each.discretization, result.method)),
        *_for_each(result, lambda _, each: _correction(each.discretization)),
    ]


def _mesh(mesh: Discretization, law: JointLaw) -> str:
    parts = [f"{counted(mesh.cells, 'cell')} of degree {mesh.degree} in x"]
    parts += [
        f"{counted(each.elements, 'element')} of degree {each.degree} in {name}"
        for name, each in zip(law.names, resolutions(mesh, law), strict=True)
    ]
    return f"the mesh had {_listed(parts)}{_LIMITERS[mesh.limiter]}"


def _stepping(mesh: Discretization, method: str) -> str:
    if method == "reduced":
        steps = f" in {counted(mesh.time_steps, 'step')}" if mesh.time_steps else ""
        order = mesh.rk_order or min(mesh.degree + 1, 3)
        return f"time was integrated by a Runge-Kutta method of order {order}{steps}"
    elements = counted(mesh.time_elements, "element") if mesh.time_elements else "each element"
    points = counted(mesh.collocation_points, "point")
    return f"time was discretized by Radau collocation on {elements} with {points} per element"


def _correction(mesh: Discretization) -> str:
    if not (recipe := mesh.correction):
        return ""
    extrapolated = ", extrapolated towards a still finer mesh" * bool(recipe.extrapolation)
    return f"the error of the mesh was corrected by {corrector(mesh)}{extrapolated}"


def _has_errors(result: Result, name: str, stated: Sections) -> bool:
    relative = stated.observations and stated.observations.relative_error
    return bool(relative or (result.fit and None not in result.fit.of(name).error))


def _objective(result: Result) -> list[str]:
    uncertainty = result.problem.uncertainty
    if result.fit is None:
        sentences = ["The fit minimized the squared difference from the observed coefficients."]
    else:
        counts = {kind: result.fit.quantity.count(kind) for kind in ("mean", "std")}
        words = {"mean": "measured value", "std": "measured standard deviation"}
        data = _listed(counted(count, words[kind]) for kind, count in counts.items() if count)
        sentences = [
            f"The model was fitted to {data} by least squares.",
            *_for_each(result, lambda name, each: _weights(result, name, each)),
            *_for_each(result, _outliers),
        ]
    if weight := uncertainty.prior_weight:
        sentences.append(f"A quadratic penalty of weight {weight:g} pulled towards the prior.")
    if weight := uncertainty.smoothness or 0:
        sentences.append(f"The distribution's roughness was penalized with weight {weight:.2g}.")
    return sentences


def _weights(result: Result, name: str, stated: Sections) -> str:
    if repeats_of(result, name):
        return (
            "the means and the variances of the repeats were weighted by their sampling errors "
            "under the fitted model, and the variances included the instrument's noise"
        )
    if stated.observations and (relative := stated.observations.relative_error):
        return (
            f"each residual was divided by its error, which combined {100 * relative:g}% of the "
            "fitted value with an absolute error"
        )
    if _has_errors(result, name, stated):
        return "each residual was divided by the stated error of its measurement"
    if result.fit and any(result.fit.of(name).error):
        return "each residual was divided by its stated error, where there was one"
    if len(result.experiments) > 1 and stated.uncertainty.noise == "separate":
        return "each experiment was weighted by its own noise level, estimated from its residuals"
    return "all residuals had the same weight, and the noise level was estimated from them"


def _outliers(_: str, stated: Sections) -> str:
    robust = stated.observations and stated.observations.robust
    return "outliers, if any, were given no weight" if robust else ""


def _solver(result: Result) -> list[str]:
    if result.method == "finite-volume":
        return ["The minimum was found by SciPy's trust-region method for least squares."]
    if result.method == "reduced":
        options = result.problem.optimizer
        algorithm = "the BFGS method" if options.algorithm == "bfgs" else "steepest descent"
        gradients = f"gradients from the {options.gradient} adjoint equation"
        return [f"The minimum was found by {algorithm}, with {gradients}."]
    name = PurePath(str(result.solver.get("name") or "an external solver")).name
    name = "IPOPT" if name.lower().startswith("ipopt") else name
    name = " ".join([name, *str(result.solver.get("version") or "").split()[1:]])
    return [
        "The parameters and the discretized solution were found together, as one nonlinear program "
        f"that was written in Pyomo and solved by {name}."
    ]


def _intervals(result: Result) -> list[str]:
    if not any((result.interval or {}).values()):
        return ["No standard errors or confidence intervals were computed."]
    sections = sections_of(result.problem)
    stated = not result.repeats and all(_has_errors(result, *each) for each in sections.items())
    text = f"The 95% intervals use {'the normal distribution' if stated else 'Student’s t'}"
    widest = max((each or 1 for each in (result.interval_factor or {}).values()), default=1)
    cause = "correlation between neighbouring residuals"
    if result.repeats:
        cause = "differences between the runs that the model did not explain"
    widenings = [f"by a factor of up to {widest:.2f} for {cause}"]
    widenings *= round(widest, 2) > 1
    chosen = any(each.discretization.tuned_at for each in sections.values())
    if result.mesh_error and (chosen or result.method == "finite-volume"):
        widenings.append("by the estimated error of the mesh")
    errors = "assume independent residuals."
    if result.repeats:
        text += " (on a logarithmic scale for a law's spread)"
        errors = "from the covariance that the fitted law gives the repeats (a sandwich estimate)."
    return [
        f"Standard errors come from the model's linearization at the estimate, and {errors}",
        text + (f", and were widened {_listed(widenings)}." if widenings else "."),
    ]


def _software(result: Result) -> list[str]:
    versions = [f"{name} {version}" for name, version in result.versions.items()]
    return [f"The software was {_listed(versions)}." if versions else "", _CITATION]
