"""Errors and warnings, and the wording that they share."""

import difflib
import importlib
import inspect
import os
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from types import ModuleType
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class ErmError(Exception):
    """Base of every error that erm_gpu raises."""


class AmbiguousRankError(ErmError):
    """Zero and non-zero eigenvalues are not clearly apart, so no count can be trusted."""


class MemoryLimitError(ErmError):
    """The next piece of work would not fit in memory. Nothing was allocated for it."""


class ErmWarning(UserWarning):
    """Base of every warning that erm_gpu gives."""


def warn(text: str) -> None:
    """Give an `ErmWarning` that points to the user's line, however deep in the package it arises."""
    package = os.path.dirname(__file__) + os.sep
    level, outermost, frame = 1, 1, inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_filename.startswith(package):
            outermost = level
        level, frame = level + 1, frame.f_back
    warnings.warn(text, ErmWarning, stacklevel=outermost + 1)


def printable(text: object) -> str:
    """A user's text on one line, safe for a terminal or XML: control codes are spelled out, as \\x1b."""
    return "".join(ascii(x)[1:-1] if _is_control(x) else x for x in str(text))


def _is_control(character: str) -> bool:
    """Also the marks that reverse the direction of writing, and the code points that XML forbids."""
    return (
        unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or "\u202a" <= character <= "\u202e"
        or "\u2066" <= character <= "\u2069"
        or character in "\ufffe\uffff"
    )


def unknown(what: str, given: object, valid: Iterable[str]) -> ErmError:
    """The error for a name that is not in `valid`, with the nearest valid one."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ErmError(
        f"Unknown {what} {given!r}.{hint} Choose from: {printable(', '.join(names)) or '(none)'}."
    )


def choose(what: str, given: object, valid: Iterable[str]) -> str:
    """The name in `valid` that `given` spells, in any letter case."""
    names = list(valid)
    for name in names:
        if isinstance(given, str) and given.strip().lower() == name.lower():
            return name
    raise unknown(what, given, names)


def checks_options(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function with many options: a mistyped one gets the nearest valid name.

    `help` then shows the names and defaults alone, as the annotations would bury them.
    """
    parameters = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in parameters:
                raise unknown("option", name, list(parameters)[1:])
        return function(*arguments, **keywords)

    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters.values()]
    vars(checked)["__signature__"] = inspect.Signature(plain)
    return checked


def require(module: str, purpose: str, package: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ErmError(f"{purpose} needs {package} ({error}). Install it: pip install {package}") from error
