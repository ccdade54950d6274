"""Prints the processor time of a fit, without imports, by whichever release is on the path."""

import json
import sys
import time

import scipy.optimize  # noqa: F401

import dsg_pyomo as dsg


def main(problem: str, method: str) -> None:
    dsg.identify("tracer-column", method)  # imports all that the method needs
    began = time.process_time()
    result = dsg.identify(problem, method)
    seconds = time.process_time() - began
    print(
        json.dumps(
            {"estimate": result.estimate, "seconds": seconds, "compiled": "numba" in sys.modules}
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
