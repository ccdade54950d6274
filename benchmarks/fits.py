"""Fits to public data with no mesh stated, so with the choice of the mesh and all its errors."""

import json
from pathlib import Path

from .measure import product, report

CASES = Path(__file__).parents[2] / "shared/cases/fits"
SIGMA = {"field-bromide": (0.803, 0.059), "soil-probe": (0.8743, 0.0057), "sand": (0.0773, 0.0022)}


def public_data() -> None:
    for case, (exact, error) in SIGMA.items() if CASES.exists() else ():
        for method, seconds in (("reduced", 10), ("all-at-once", 60)):
            run = product("identify", CASES / f"{case}.toml", f"--method={method}", repeats=3)
            if not abs(json.loads(run.output)["estimate"]["sigma"] - exact) < error / 2:
                raise SystemExit(f"wrong estimate: {run.output}")
            report(f"{case}, no mesh stated, {method}", run.seconds, "s", run, most=seconds)
