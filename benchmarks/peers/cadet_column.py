"""Fits a Langmuir pulse with CADET inside SciPy's least squares, as a chromatographer would."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from cadet import Cadet
from scipy.optimize import least_squares


def column(times: Any, elements: int) -> Any:
    """Return a column of length and velocity one, which is fed until t = 1."""
    simulation = Cadet(install_path=Path(str(shutil.which("cadet-cli"))).parents[1], use_dll=True)
    simulation.root.input.model.nunits = 2
    model, solver = simulation.root.input.model, simulation.root.input.solver
    model.unit_000.update(unit_type="INLET", ncomp=1, inlet_type="PIECEWISE_CUBIC_POLY")
    model.unit_000.sec_000.const_coeff, model.unit_000.sec_001.const_coeff = [1.0], [0.0]
    unit = model.unit_001
    unit.update(unit_type="LUMPED_RATE_MODEL_WITHOUT_PORES", ncomp=1, nbound=[1], col_length=1.0)
    unit.update(total_porosity=0.5, velocity=1.0, init_c=[0.0], init_q=[0.0])
    unit.adsorption_model = "MULTI_COMPONENT_LANGMUIR"
    unit.adsorption.update(is_kinetic=0, mcl_kd=[1.0])
    unit.discretization.update(spatial_method="DG", polydeg=4, nelem=elements, nbound=[1])
    unit.discretization.update(exact_integration=1, use_analytic_jacobian=1)
    model.connections.nswitches = 1
    model.connections.switch_000.update(section=0, connections=[0, 1, -1, -1, 1.0])
    model.solver.update(gs_type=1, max_krylov=0, max_restarts=10, schur_safety=1e-8)
    solver.sections.update(nsec=2, section_times=[0.0, 1.0, 6.0], section_continuity=[0])
    solver.time_integrator.update(abstol=1e-6, algtol=1e-10, reltol=1e-6, init_step_size=1e-6)
    solver.time_integrator.max_steps = 1_000_000
    solver.update(nthreads=1, user_solution_times=times)
    returned = simulation.root.input["return"]
    returned.update(split_components_data=0, split_ports_data=0)
    returned.unit_000.write_solution_outlet = returned.unit_001.write_solution_outlet = 1
    return simulation


def main(table: str, elements: str, dispersion: str) -> None:
    times, measured = np.loadtxt(table, delimiter=",", skiprows=1).T
    simulation = column(times, int(elements))
    unit = simulation.root.input.model.unit_001

    def residuals(point: Any) -> Any:
        capacity, affinity, unit.col_dispersion = point
        unit.adsorption.update(mcl_ka=[affinity], mcl_qmax=[capacity / affinity])
        if failure := simulation.run_simulation().error_message:
            raise SystemExit(failure)
        (outlet,) = simulation.root.output.solution.unit_001.values()
        return np.ravel(outlet) - measured

    guess, began = [2.6, 1.0, float(dispersion)], sum(os.times()[:4])
    with tempfile.TemporaryDirectory() as folder:
        simulation.filename = str(Path(folder) / "column.h5")
        found = least_squares(
            residuals, guess, bounds=(0, np.inf), x_scale=guess, diff_step=1e-3, ftol=1e-4
        )
    estimate = dict(zip(("K", "b", "D"), found.x, strict=True))
    print(json.dumps({"estimate": estimate, "seconds": sum(os.times()[:4]) - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
