"""The layouts of the last small spaces, which orbital steps need again and again."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from .._determinants import Space
from .._problem import TUNING
from .._runtime import Runtime, Threads

_Value = TypeVar("_Value")
_KEPT_LAYOUTS = 6  # a state average can alternate between two spaces, which have three each
# They last no longer than the run that these threads serve.
_KEPT: weakref.WeakKeyDictionary[Threads, list[tuple[weakref.ref[Space], object, Any]]]
_KEPT = weakref.WeakKeyDictionary()


def kept_for(
    space: Space, kind: object, runtime: Runtime, make: Callable[[], _Value]
) -> tuple[_Value, bool]:
    """The value of this kind for a space, and whether it had been made before."""
    kept = _KEPT.setdefault(runtime.threads, [])
    found = [value for own, own_kind, value in kept if own() is space and own_kind == kind]
    if all(runtime.ranks.gather(bool(found))):  # the ranks may have to make it together
        return found[-1], True
    is_small = len(space) <= TUNING.max_kept_layout
    kept[:] = [entry for entry in kept if is_small and entry[0]() is not None][1 - _KEPT_LAYOUTS :]
    value = make()
    if is_small:
        kept.append((weakref.ref(space), kind, value))
    return value, False
