"""Our options as Psi4 keywords: declaring them, guarding their values, and reading them back."""

from __future__ import annotations

import ctypes
import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psi4
from psi4 import core

from pylambdaci._problem import KEYWORDS, Options

MODULE = "LAMBDACI"
ORBITAL_KEYWORDS = ("FROZEN_DOCC", "RESTRICTED_DOCC", "ACTIVE", "RESTRICTED_UOCC", "FROZEN_UOCC")
_KINDS = {keyword.name: keyword.kind for keyword in KEYWORDS} | dict.fromkeys(
    ORBITAL_KEYWORDS, list
)


def declare(package_folders: Iterable[str]) -> None:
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
    for name, kind in _KINDS.items():
        default = defaults.get(name)
        text, number = (default or "", 0) if kind is str else ("", default or 0)
        add(name.encode(), kind.__name__.encode(), number, text.encode())
    core.plugin_load(path)
    _guard_setters()


def _guard_setters() -> None:
    """Check values as they are set, because Psi4 drops some of them without a word."""
    set_global, set_local = core.set_global_option, core.set_local_option

    @functools.wraps(set_global)
    def set_global_option(key: str, value: Any) -> Any:
        return set_global(key, _readable(key, value))

    @functools.wraps(set_local)
    def set_local_option(module: str, key: str, value: Any) -> Any:
        if module.upper() != MODULE:
            return set_local(module, key, value)
        if key.upper() not in _KINDS and key.upper() in core.get_global_option_list():
            raise psi4.ValidationError(
                f"{key.upper()} is not a lambdaci keyword, and would have no effect in its block. "
                "Set it globally."
            )
        return set_local(module, key, _readable(key, value))

    core.set_global_option, core.set_local_option = set_global_option, set_local_option


def _readable(key: str, value: Any) -> Any:
    """Psithon passes 1.0E+2 and inf as text, and Psi4 ignores text given to a number."""
    kind = _KINDS.get(key.upper())
    if kind is str:
        return str(value)
    if kind not in (int, float):
        return value
    try:
        number = float(value)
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


def read_options() -> Options:
    given = _changed(keyword.name for keyword in KEYWORDS)
    values: dict[str, Any] = {}
    for keyword in KEYWORDS:
        # An empty text is how Psi4 users take back a name.
        if (value := given.get(keyword.name, "")) != "":
            values[keyword.attribute] = bool(value) if keyword.kind is bool else value
    return Options(**values, named=frozenset(values))


def read_orbital_keywords() -> dict[str, list[Any]]:
    return {name: list(counts) for name, counts in _changed(ORBITAL_KEYWORDS).items() if counts}
