"""Our options as Psi4 keywords: declaring them, checking their values, and reading them back."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psi4
from psi4 import core

from pylambdaci._problem import KEYWORDS, Options

MODULE = "LAMBDACI"
ORBITAL_KEYWORDS = ("FROZEN_DOCC", "RESTRICTED_DOCC", "ACTIVE", "RESTRICTED_UOCC", "FROZEN_UOCC")
KINDS = {keyword.name: keyword.kind for keyword in KEYWORDS} | dict.fromkeys(ORBITAL_KEYWORDS, list)


def declare(package_folders: Iterable[str]) -> str:
    """Hand the keywords to our compiled part, and return its path for Psi4 to load."""
    candidates = [Path(folder, "_native", "lambdaci.so") for folder in package_folders]
    path = next((str(candidate) for candidate in candidates if candidate.exists()), None)
    if path is None:
        raise ImportError("lambdaci's compiled part is missing. Install it with `pip install .`")
    ours, host = ctypes.CDLL(path), ctypes.CDLL(core.__file__, mode=os.RTLD_NOLOAD)
    if not ours.lambdaci_connect(ctypes.c_void_p(host._handle)):
        raise ImportError(
            "lambdaci's compiled part does not fit this Psi4. Install it again from its source, "
            "with the C++ compiler that Psi4 was built with."
        )
    add = ours.lambdaci_declare
    add.argtypes, add.restype = (
        [ctypes.c_char_p, ctypes.c_char_p, ctypes.c_double, ctypes.c_char_p],
        None,
    )
    defaults = {keyword.name: keyword.default for keyword in KEYWORDS}
    for name, kind in KINDS.items():
        default = defaults.get(name)
        text, number = (default or "", 0) if kind is str else ("", default or 0)
        add(name.encode(), kind.__name__.encode(), number, text.encode())
    return path


def converted(key: str, value: Any) -> Any:
    """The value in the keyword's type.

    Psithon passes 1.0E+2 and inf as text, and Psi4 ignores text given to a number.
    """
    kind = KINDS.get(key.upper())
    if kind is str:
        return str(value)
    if key.upper() == "ACTIVE_SPACE" and isinstance(value, str):  # as in `set active_space pi`
        return [value]
    if kind not in (int, float):
        return value
    try:
        number = float(str(value) if isinstance(value, bool) else value)  # True is not 1
    except (TypeError, ValueError):
        raise psi4.ValidationError(
            f"{key.upper()} is {value!r}, which is not a number. Write it like 2, 2.5 or 1e-6, "
            "without a unit."
        ) from None
    if kind is float:
        return value if isinstance(value, int) else number
    if not (number.is_integer() and abs(number) < 2**31):
        raise psi4.ValidationError(f"{key.upper()} is {value!r}. Give a whole number below 2**31.")
    return int(number)


def _changed(names: Iterable[str]) -> dict[str, Any]:
    """What the user has set, in our block or else globally."""
    return {
        name: core.get_option(MODULE, name)
        for name in names
        if core.has_option_changed(MODULE, name)
    }


def read_options(determinants: Any) -> Options:
    given = _changed(keyword.name for keyword in KEYWORDS)
    values: dict[str, Any] = {}
    for keyword in KEYWORDS:
        # An empty text or list is how Psi4 users take back a setting.
        if (value := given.get(keyword.name, "")) not in ("", []):
            values[keyword.attribute] = bool(value) if keyword.kind is bool else value
    return Options(**values, determinants=determinants, named=frozenset(values))


def read_orbital_keywords() -> dict[str, list[Any]]:
    return {name: list(counts) for name, counts in _changed(ORBITAL_KEYWORDS).items() if counts}
