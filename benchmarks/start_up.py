"""How soon the product starts, and what compiling adds to the first fit of an equation."""

import tempfile

from .measure import product, python, report


def imports() -> None:
    for what, arguments in {
        "`dsg-pyomo --help`": ("-m", "dsg_pyomo", "--help"),
        "`import dsg_pyomo`": ("-c", "import dsg_pyomo"),
    }.items():
        report(what, python(*arguments, repeats=5).seconds, "s", most=0.3)


def compiling() -> None:
    for model in ("tracer-column", "sorbing-column"):
        for method in ("reduced", "all-at-once"):
            with tempfile.TemporaryDirectory() as cache:
                arguments, empty = (model, f"--method={method}"), {"DSG_PYOMO_CACHE": cache}
                first = product("identify", *arguments, environment=empty)
                later = product("identify", *arguments, environment=empty)
            detail = f"first run {first.seconds:.2f} s; second {later.seconds:.2f} s"
            report(f"Compiling for {model}, {method}", first.seconds - later.seconds, "s", detail)
