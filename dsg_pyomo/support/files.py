"""This module finds the package's folders, and reads and writes files safely."""

import codecs
import locale
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from .errors import InputError
from .termination import orderly_exit

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(folder: str) -> Path:
    """Return a data folder, which is inside the package in a wheel and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("DSG_PYOMO_CACHE") or user_cache_path("dsg-pyomo"))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}. Check the path.") from None
    if len(content) > limit:
        raise InputError(f"{path} is over the limit of {limit // 10**6} MB. Thin it out.")
    return content


def decode(content: bytes) -> str:
    """Decode text in any encoding that editors and spreadsheets use, and unify its line ends."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "")
    odd, even = content[1:400:2].count(0), content[0:400:2].count(0)
    if not encoding and max(odd, even) > len(content[:400]) / 8:
        encoding = "utf-16-le" if odd >= even else "utf-16-be"
    text = content.decode(encoding or "utf-8", errors="replace")
    damaged = text.count("\ufffd")
    if not encoding and damaged and 2 * damaged > len(text) - len(text.encode("ascii", "ignore")):
        # Keys and numbers are ASCII, so a wrong code page can garble a label but not a value.
        local = locale.getencoding()
        text = content.decode(local if local.startswith("cp") else "cp1252", errors="replace")
    text = text.replace("\ufeff", "").replace("\0", "").replace("\u00a0", " ").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def require_writable(folder: Path) -> None:
    """Fail now, before any long computation, if `folder` cannot take files."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise _unwritable(folder, error) from None


def require_spared(inputs: Iterable[Path], targets: Iterable[Path]) -> None:
    """Refuse a target that is one of the inputs, under whatever name or link."""
    for source, target in product(inputs, targets):
        try:
            same = target.samefile(source)
        except (OSError, ValueError):  # a file that does not exist cannot be lost
            continue
        if same:
            raise InputError(
                f"{target} is an input of this problem, and would be overwritten. "
                "Choose another name or folder, or remove that file first."
            )


@contextmanager
def scratch_folder(prefix: str = "dsg-pyomo-", within: Path | None = None) -> Iterator[Path]:
    """Yield a temporary folder, which is removed even if the process is told to end."""
    with (
        orderly_exit(),
        tempfile.TemporaryDirectory(prefix=prefix, dir=within, ignore_cleanup_errors=True) as name,
    ):
        yield within / Path(name).name if within else Path(name)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into `folder` once all are complete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(".partial-", folder) as scratch:
            yield scratch
            for file in sorted(scratch.iterdir()):
                file.replace(folder / file.name)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write in {folder}: {error.strerror}. Choose another place.")
