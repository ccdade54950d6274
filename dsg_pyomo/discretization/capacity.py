"""This module refuses a computation that needs too much memory or time, before it starts."""

from pathlib import Path

from ..support import limits
from ..support.errors import InputError


def memory_bytes() -> int:
    """Return the machine's memory, or the container's share of it."""
    import psutil

    total = int(psutil.virtual_memory().total)
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text("utf-8")))
    except (OSError, ValueError):
        return total


def require_capacity(what: str, memory: float, seconds: float, remedy: str) -> None:
    if not memory <= memory_bytes():
        raise InputError(
            f"{what} would need about {memory / 1e9:.3g} GB of memory, "
            f"and this machine has {memory_bytes() / 1e9:.3g} GB. {remedy}"
        )
    if not seconds <= limits.SECONDS:
        raise InputError(
            f"{what} would run for about {seconds / 86400:.3g} days; the limit is one. {remedy}"
        )
