"""This module reads and writes .npz files of coefficients[cell, random element, h, k]."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...support import limits
from ...support.arrays import Array
from ...support.errors import InputError
from ...support.messages import explain
from ..sections import Sections
from ..settings import Discretization

FORMAT_VERSION = 2  # written only if format 1 cannot describe the file
_SCHEME = ("random_elements", "random_degree", "limiter", "state_range", "tuned_at")


@dataclass(frozen=True, eq=False)
class Coefficients:
    """This holds the DG coefficients of a solution, and what is known of the run that made them.

    `origin` has that run's domain, end_time, viscosity and law. `scheme` has the settings that the
    array's shape does not tell.
    """

    values: Array
    origin: dict[str, Any] = field(default_factory=dict)
    scheme: dict[str, Any] = field(default_factory=dict)

    @property
    def mesh(self) -> dict[str, Any]:
        cells, elements, modes, random_modes = self.values.shape
        return {
            "cells": cells,
            "random_elements": elements,
            "degree": modes - 1,
            "random_degree": random_modes - 1,
        }

    def settings_for(self, problem: Sections) -> Discretization:
        """Return the problem's settings, completed by the mesh of these coefficients."""
        stated, mesh = problem.discretization.model_dump(exclude_unset=True), self.mesh
        if len(problem.random) > 1 or "free" in origin_of(problem)["distribution"]:
            # The shape holds only the products over the variables, after rounding up to bins.
            mesh = {
                key: each for key, each in mesh.items() if key not in stated or key not in _SCHEME
            }
            if len(problem.random) > 1:
                mesh = {key: each for key, each in mesh.items() if key not in _SCHEME}
        ours, theirs = stated | origin_of(problem), mesh | self.origin
        for key in [*mesh, *origin_of(problem)]:
            if key in ours and key in theirs and ours[key] not in (theirs[key], [theirs[key]]):
                raise self._mismatch(key, theirs[key], ours[key])
        try:
            return Discretization(**self.scheme | stated | mesh)
        except ValidationError as error:
            raise InputError(f"discretization: {explain(error, Discretization)}") from None

    def require_shape(self, elements: int, modes: int) -> None:
        for key, ours, axis in (("random elements", elements, 1), ("random modes", modes, 3)):
            if self.values.shape[axis] != ours:
                raise self._mismatch(key, self.values.shape[axis], ours)

    def _mismatch(self, key: str, theirs: object, ours: object) -> InputError:
        return InputError(
            f"the observed coefficients, of shape {self.values.shape}, have {key} = "
            f"{theirs}, but the problem has {ours}. Make the two agree."
        )


def origin_of(problem: Sections) -> dict[str, Any]:
    """Return the domain, end time and law, which give coefficients their meaning."""
    laws = problem.random.values() or [problem.uncertainty] * bool(problem.uncertainty.prior)
    return {
        "domain": list(problem.equation.domain),
        "end_time": problem.equation.end_time,
        "distribution": " ".join(each.distribution for each in laws) or "none",
        "shape": [number for each in laws for number in each.shape or ()],
    }


def checked(values: Any, source: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{source}: the coefficients are ragged. Give a full array.") from None
    if array.ndim != 4 or not array.size:
        raise InputError(
            f"{source}: the coefficients have shape {array.shape}, "
            "but need the four axes [cell, random element, h, k]."
        )
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"{source}: every coefficient must be a finite real number.")
    return array.astype(float)


def write_coefficients(path: Path, coefficients: Coefficients) -> None:
    scheme = {"scheme": coefficients.scheme} if coefficients.scheme else {}
    with path.open("wb") as file:
        np.savez(
            file,
            coefficients=coefficients.values,
            format_version=FORMAT_VERSION if coefficients.scheme else 1,
            mesh=json.dumps(coefficients.mesh | coefficients.origin | scheme),
        )


def read_coefficients(path: Path) -> Coefficients:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 10 * limits.TABLE_BYTES:
                raise ValueError("it unpacks to more than the size limit")
        with np.load(path, allow_pickle=False) as stored:
            values = stored["coefficients"]
            ours = "format_version" in stored and "mesh" in stored
            version = int(stored["format_version"]) if ours else FORMAT_VERSION
            mesh = json.loads(str(stored["mesh"])) if ours and version <= FORMAT_VERSION else {}
            origin, scheme = _origin(mesh) if mesh else {}, dict(mesh.get("scheme", {}))
    except Exception as error:  # NumPy passes on whatever its header parser and zipfile raise
        raise InputError(
            f"cannot read coefficients from {path} ({error}). "
            "Write the file with numpy.savez(path, coefficients=array)."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}. Upgrade dsg-pyomo.")
    return Coefficients(
        checked(values, path.name), origin, {k: scheme[k] for k in _SCHEME if k in scheme}
    )


def _origin(mesh: dict[str, Any]) -> dict[str, Any]:
    return {
        "domain": [float(end) for end in mesh["domain"]],
        "end_time": float(mesh["end_time"]),
        "viscosity": float(mesh["viscosity"]),
        "distribution": str(mesh["distribution"]),
        "shape": [float(each) for each in mesh["shape"]],
    }
