"""This module rewords Pydantic's validation errors for the author of a problem file."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .errors import shown, unknown

_MOST_FINDINGS = 5
_FORMS = ("<text>", "<table>", "<list>", "<flux>")
_LMFIT_KEYS = ("value", "min", "max", "vary")
_LMFIT_ADVICE = (
    " What lmfit calls value is prior here, and min and max are bounds, as in "
    "k = { prior = 1, bounds = [0, 10] }. A value that does not vary belongs under [constants]."
)


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    # A misspelt key is also a missing one, and the misspelling is the finding that helps.
    findings = sorted(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden")
    if findings and _is_from_lmfit(findings[0]):
        findings = findings[:1]  # its advice covers the other keys
    return "\n".join(_describe(finding, model) for finding in findings[:_MOST_FINDINGS])


def _is_from_lmfit(finding: ErrorDetails) -> bool:
    path = finding["loc"]
    return finding["type"] == "extra_forbidden" and "unknowns" in path and path[-1] in _LMFIT_KEYS


def _describe(finding: ErrorDetails, model: type[BaseModel]) -> str:
    path = [str(part) for part in finding["loc"] if part not in _FORMS]
    key = ".".join(path)
    if finding["type"] == "extra_forbidden":
        *parents, name = path
        place = f"{'.'.join(parents)}: " if parents else ""
        homes = [s for s in model.model_fields if s not in parents and name in _keys(model, [s])]
        # Only a key directly in a section is likely to have slipped from another section.
        advice = f" That key belongs under [{homes[0]}]." if homes and len(parents) < 2 else ""
        advice = _LMFIT_ADVICE if _is_from_lmfit(finding) else advice
        if name == "fixed" and parents[-2:-1] == ["unknowns"]:
            advice = " To keep an unknown at its first guess, list it in uncertainty.fixed."
        return place + unknown("key", name, _keys(model, parents)) + advice
    if finding["type"] == "missing":
        return f"{key} is missing. Add it."
    if finding["type"] == "value_error":
        return (f"{key}: " if key else "") + str(finding["ctx"]["error"])
    wanted = "should be a table of keys" if finding["type"] == "model_type" else finding["msg"]
    return f"{key}: {wanted.replace('Input should', 'should')}, but is {shown(finding['input'])}."


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        if part in model.model_fields:  # otherwise a name of the user's, as in [unknowns]
            inner = next(_sections(model.model_fields[part].annotation), None)
            if inner is None:
                return []
            model = inner
    return list(model.model_fields)


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)
