"""This module finds the solver that a user names, and the options to run it with."""

import os
import re
import shutil
import sysconfig
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field, ValidationError

from ...problem.loading import read_toml
from ...support.errors import InputError, shown, unknown
from ...support.fields import Section
from ...support.files import PathLike, bundled
from ...support.messages import explain

DEFAULT = "ipopt-embedded"
Options = Mapping[str, str | int | float]


class Profile(Section):
    """A profile is a file like those in ``solvers/``. No executable means the embedded IPOPT."""

    executable: str | None = None
    install: str = ""
    options: dict[str, str | bool | int | float] = Field(default={})


@dataclass(frozen=True)
class Solver:
    """This solver is ready to run: its executable has been found, and its options checked."""

    name: str
    executable: Path | None  # None for the embedded IPOPT
    options: Options
    remedy: str  # the advice if it does not run

    @property
    def program(self) -> str | None:
        """The executable's name, which tells how it takes its options."""
        return self.executable.stem.lower() if self.executable else None


def bundled_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("solvers").glob("*.toml"))}


def find_solver(name: PathLike | None = None, options: Options | None = None) -> Solver:
    """Return the solver for a bundled profile's name, a profile's path or an executable."""
    name, profiles = os.fspath(name or DEFAULT), bundled_profiles()
    stem = Path(name).stem
    if name.lower().endswith(".toml"):
        profile = _read_profile(Path(name))
        if profile.executable is None:
            inherited = _read_profile(profiles[DEFAULT]).options
            profile = profile.model_copy(update={"options": inherited | profile.options})
    elif name in profiles:
        profile = _read_profile(profiles[name])
    else:
        known = _read_profile(profiles[stem]) if stem in profiles else Profile()
        profile = known.model_copy(update={"executable": name})

    remedy = f"Install it with: {profile.install}" if profile.install else "Check its installation."
    executable = _find_executable(profile.executable) if profile.executable else None
    if profile.executable and executable is None:
        if profile.install:
            raise InputError(f"the executable {profile.executable} was not found. {remedy}")
        raise InputError(f"no such executable, and {unknown('solver', name, profiles)}")
    return Solver(stem, executable, _checked({**profile.options, **(options or {})}), remedy)


def _read_profile(path: Path) -> Profile:
    try:
        return Profile(**read_toml(path))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Profile)}") from None


def _find_executable(name: str) -> Path | None:
    """Look on PATH, beside this Python's own commands, and in IDAES's folder of extensions."""
    local = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    idaes = os.environ.get("IDAES_DATA") or (
        Path(local, "idaes") if local else Path.home() / ".idaes"
    )
    folders = [os.environ.get("PATH", ""), sysconfig.get_path("scripts"), str(Path(idaes, "bin"))]
    found = shutil.which(os.path.expanduser(name), path=os.pathsep.join(folders))  # noqa: PTH111
    return Path(found).absolute() if found else None


def _checked(options: Options) -> Options:
    """Return the options, once each is known to be a name with a number or one line of text."""
    result = {}
    for key, value in options.items():
        result[key] = _plain(value)
        plain = isinstance(value, str | int | float) and not re.search(r"[\0-\x1f]", str(value))
        if not re.fullmatch(r"[A-Za-z][\w.:/-]*", key) or not plain:
            raise InputError(
                f"{shown(key)} = {shown(value)} is no solver option. "
                "Give a name and one number or line of text, as in max_iter=50."
            )
    return result


def _plain(value: str | float) -> str | float:
    """Turn truth values into yes or no, and whole numbers into integers, which any option takes."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        int(value)
        if isinstance(value, float) and abs(value) < 2**31 and value.is_integer()
        else value
    )
