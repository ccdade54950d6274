"""This module keeps compiled code on disk, so that a later run need not compile it again.

An entry is one file that starts with a checksum. It appears by a rename, so no other process sees
half of it. An entry that is missing or damaged is built again, and one that cannot be written only
costs the next run the same wait.
"""

import hashlib
import logging
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .files import cache_folder

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_reported: set[Path] = set()


def cached(identity: str, build: Callable[[], bytes]) -> bytes:
    """Return the bytes of `build()`, from disk if possible. `identity` lists all its inputs."""
    path = cache_folder() / "compiled" / hashlib.sha256(identity.encode()).hexdigest()[:32]
    with suppress(OSError):
        stored = path.read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(path, content):
            return content
    content = build()
    _store(path, _checksum(path, content) + content)
    return content


def _checksum(path: Path, content: bytes) -> bytes:
    """Hash the content with the file's name, so that one entry cannot pass for another."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _store(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        if path.parent not in _reported:
            _reported.add(path.parent)
            _log.info(
                "%s is not writable (%s), so the next run will compile again. "
                "Set DSG_PYOMO_CACHE to another folder.",
                path.parent,
                error.strerror,
            )
    finally:
        with suppress(OSError):
            partial.unlink()
