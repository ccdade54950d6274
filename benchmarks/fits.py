"""Fits with no mesh stated, so with the choice of the mesh and all its errors."""

import json

from .measure import SHARED, product, report, warm

CASES = SHARED / "cases/fits"
SIGMA = {"field-bromide": (0.803, 0.059), "soil-probe": (0.8743, 0.0057), "sand": (0.0773, 0.0022)}
_NAMES = {"field-bromide": "Bromide", "soil-probe": "TDR", "sand": "Sand"}
_LAWS = {
    "lognormal": "distribution='lognormal', prior={mu=1.4, sigma=0.5}",
    "gamma": "distribution='gamma', prior={shape=32, scale=0.26}",
    "Weibull": "distribution='weibull', prior={shape=9, scale=4.4}",
    "inverse Gaussian": "distribution='inverse-gaussian', prior={mean=4.2, shape=64}",
    "cut normal": "distribution='normal', support=[0, inf], prior={mean=4, std=1}",
    "formula": "distribution='formula', density='xi^(b - 1) / (1 + (xi / a)^b)^2', "
    "support=[0, inf], prior={a=4, b=14}",
}


def public_data() -> None:
    for case, (exact, error) in SIGMA.items() if CASES.exists() else ():
        for method, seconds in (("reduced", 10), ("all-at-once", 60)):
            run = product("identify", CASES / f"{case}.toml", f"--method={method}", repeats=3)
            if not abs(json.loads(run.output)["estimate"]["sigma"] - exact) < error / 2:
                raise SystemExit(f"wrong estimate: {run.output}")
            memory = f"{run.gigabytes:.2f} GB"
            report(f"{_NAMES[case]}, {method}", run.seconds, "s", memory, most=seconds)


def smooth_law() -> None:
    """Also times the other laws that are known by their density, from guesses twice too large."""
    for method in ("reduced", "all-at-once"):
        arguments = "identify", "smooth-law", f"--method={method}"
        lognormal = _with_law("distribution='lognormal', prior={mu=0.2, sigma=0.4}")
        smooth, named = product(*arguments, repeats=3), product(*arguments, lognormal, repeats=3)
        what = f"Time for a smooth law over that for a lognormal one, {method}"
        report(what, smooth.seconds / named.seconds, "×", f"{smooth}; {named}", most=3)
    for method in ("finite-volume", "reduced", "all-at-once"):
        arguments = "identify", "tracer-column", f"--method={method}"
        (_, peer), *runs = (
            (name, warm(*arguments, "--set=discretization={}", _with_law(keys), repeats=3))
            for name, keys in _LAWS.items()
        )
        what = f"Time for the slowest density over that for a lognormal law, {method}"
        ratios = {name: run.seconds / peer.seconds for name, run in runs}
        each = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
        report(what, max(ratios.values()), "×", f"{each}; {peer}", most=3)


def _with_law(keys: str) -> str:
    return f"--set=uncertainty={{{keys}}}"
