"""The library's diagnostics, as exceptions and warnings."""

import json
import warnings
from dataclasses import dataclass


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning. `text` is what the command line prints."""

    code: str
    message: str
    help: str | None
    file: str | None
    line: int | None
    column: int | None
    text: str


class Error(Exception):
    """A bad model, a bad setting or a failed run. `code` is that of the first diagnostic."""

    def __init__(self, diagnostics: list[Diagnostic]) -> None:
        super().__init__(diagnostics)
        self.diagnostics = diagnostics
        self.code = diagnostics[0].code

    def __str__(self) -> str:
        return "\n\n".join(diagnostic.text for diagnostic in self.diagnostics)


class ModelWarning(UserWarning):
    """Something that is probably a mistake, or a result that may mislead."""


def diagnostics_of(text: str) -> list[Diagnostic]:
    return [Diagnostic(**fields) for fields in json.loads(text)]


def error_of(text: str) -> Error:
    return Error(diagnostics_of(text))


def warn(text: str, stacklevel: int) -> None:
    for diagnostic in diagnostics_of(text):
        warnings.warn(diagnostic.text, ModelWarning, stacklevel=stacklevel + 1)
