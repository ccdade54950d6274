"""Fits with no mesh stated, so with the choice of the mesh and all its errors."""

import json

from .measure import SHARED, product, report

CASES = SHARED / "cases/fits"
SIGMA = {"field-bromide": (0.803, 0.059), "soil-probe": (0.8743, 0.0057), "sand": (0.0773, 0.0022)}
_NAMES = {"field-bromide": "Bromide", "soil-probe": "TDR", "sand": "Sand"}


def public_data() -> None:
    for case, (exact, error) in SIGMA.items() if CASES.exists() else ():
        for method, seconds in (("reduced", 10), ("all-at-once", 60)):
            run = product("identify", CASES / f"{case}.toml", f"--method={method}", repeats=3)
            if not abs(json.loads(run.output)["estimate"]["sigma"] - exact) < error / 2:
                raise SystemExit(f"wrong estimate: {run.output}")
            memory = f"{run.gigabytes:.2f} GB"
            report(f"{_NAMES[case]}, {method}", run.seconds, "s", memory, most=seconds)


def smooth_law() -> None:
    lognormal = "--set=uncertainty={distribution='lognormal', prior={mu=0.2, sigma=0.4}}"
    for method in ("reduced", "all-at-once"):
        arguments = "identify", "smooth-law", f"--method={method}"
        smooth, named = product(*arguments, repeats=3), product(*arguments, lognormal, repeats=3)
        what = f"Time for a smooth law over that for a lognormal one, {method}"
        report(what, smooth.seconds / named.seconds, "×", f"{smooth}; {named}", most=3)
