"""Compiled kernels, cached on disk.

A cache entry is a package: the sources in ``kernels/``, the generated scheme, and Numba's machine
code. It is built in a private folder, sealed with a checksum and published by one rename, so
concurrent processes never see half of one. A broken seal means that the entry is built again.
"""

import hashlib
import importlib.util
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..support.deadline import clock_stopped
from ..support.files import cache_folder

_log = logging.getLogger(__name__)
_lock = threading.Lock()
_loaded: dict[str, Callable[[Any], None]] = {}
_SEAL = "seal"


def kernel(scheme: str, job: Any) -> Callable[[Any], None]:
    """The function `traverse` of ``kernels/steps.py``, for this scheme and jobs like `job`."""
    with _lock:
        if scheme not in _loaded:
            with clock_stopped():
                _loaded[scheme] = _load_or_build(scheme, job)
        return _loaded[scheme]


def _load_or_build(scheme: str, job: Any) -> Callable[[Any], None]:
    import numba
    from llvmlite.binding import get_host_cpu_name

    templates = sorted((Path(__file__).parent / "kernels").glob("*.py"))
    sources = {path.name: path.read_bytes() for path in templates} | {"scheme.py": scheme.encode()}
    identity = (sources, job._fields, numba.__version__, sys.version, get_host_cpu_name())
    package = "dsg_kernels_" + hashlib.sha256(repr(identity).encode()).hexdigest()[:24]
    published = cache_folder() / "kernels" / package
    if _is_intact(published):
        try:
            return _compile(package, published, job)
        except (OSError, RuntimeError):  # removed meanwhile, or read-only, which Numba refuses
            pass

    _log.info("Compiling the kernel, once for this equation and degree")
    folder = _private_folder(published.parent)
    try:
        for file, source in sources.items():
            (folder / file).write_bytes(source)
        function = _compile(package, folder, job)
        _publish(folder, published)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    return function


def _compile(package: str, folder: Path, job: Any) -> Callable[[Any], None]:
    import numba

    for module in [module for module in sys.modules if module.startswith(package)]:
        del sys.modules[module]
    specification = importlib.util.spec_from_file_location(package, folder / "__init__.py")
    assert specification
    sys.modules[package] = importlib.util.module_from_spec(specification)
    function = importlib.import_module(f"{package}.steps").traverse
    function.compile((numba.typeof(job),))
    function.disable_compile()
    return function


def _private_folder(parent: Path) -> Path:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="building-", dir=parent))
    except OSError:
        _log.info("%s is not writable; set DSG_PYOMO_CACHE to keep compiled kernels", parent)
        return Path(tempfile.mkdtemp(prefix="dsg-pyomo-"))


def _publish(folder: Path, published: Path) -> None:
    try:
        (folder / _SEAL).write_text(_checksum(folder))
        if not _is_intact(published):
            shutil.rmtree(published, ignore_errors=True)
            folder.rename(published)
    except OSError:  # another process was first, or the cache is read-only
        pass


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / _SEAL).read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _SEAL:
            digest.update(os.fsencode(path.relative_to(folder)) + path.read_bytes())
    return digest.hexdigest()
