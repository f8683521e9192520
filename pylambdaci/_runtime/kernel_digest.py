"""A digest of everything that decides the machine code of a kernel.

It is taken from the objects that the compiler itself will read: the bytecode, and then each
constant, helper, intrinsic and named tuple that this names, in whatever file. Comments, docstrings
and other functions of the same files do not enter it.
"""

import dis
import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from inspect import isclass, iscode, isfunction, ismodule
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np

# What comes from these is identified by its name, together with their versions.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_IRRELEVANT_SETTINGS = re.compile("^_|[a-z]|CACHE|CUDA|THREAD")
_SCALARS = (type(None), type(...), int, float, complex, str, bytes, slice, range)


def kernel_digest(*ingredients: Any) -> str:
    """Raises TypeError if the kernel depends on an object whose contents cannot be told."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [
        item
        for item in vars(numba.config).items()
        if not _IRRELEVANT_SETTINGS.search(item[0]) and isinstance(item[1], _SCALARS)
    ]
    text = repr((versions, sorted(settings), _described(ingredients, {})))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _described(value: Any, seen: dict[Any, int]) -> Any:
    """Nested lists of plain values, which are the same in every process."""
    if isinstance(value, (np.ndarray, np.generic)):
        return [value.dtype.descr, value.shape, value.strides, value.tobytes()]
    if isinstance(value, (*_SCALARS, np.dtype)):
        return repr(value)
    if isinstance(value, (tuple, list)):
        kind = "" if type(value) is tuple else _described(type(value), seen)
        return [kind, *(_described(item, seen) for item in value)]
    if isinstance(value, (set, frozenset, dict)):
        items = value.items() if isinstance(value, dict) else value
        return _described(sorted(items, key=repr), seen)
    if hasattr(value, "py_func") or hasattr(value, "_defn") or isinstance(value, numba.types.Array):
        return _shared_digest(value)
    if value in seen:
        return seen[value]
    seen[value] = len(seen)
    return [_described(part, seen) for part in _parts(value)]


@functools.cache
def _shared_digest(value: Any) -> str:
    """Of a helper or a type, which many kernels have in common. Kernels do not recurse."""
    return hashlib.sha256(repr(_described(_parts(value), {})).encode()).hexdigest()


def _parts(value: Any) -> tuple[Any, ...]:
    """What a type, a function, a class or a module contributes to the machine code."""
    if isinstance(value, numba.types.Type):
        return type(value), value.value if isinstance(value, numba.types.Omitted) else value.key
    if iscode(value):
        return value.co_code, value.co_names, value.co_varnames, value.co_argcount
    if ismodule(value):  # `_inputs` lists those of its attributes that are used
        return (value.__name__,)
    if hasattr(value, "py_func"):
        return value.py_func, value.targetoptions, value.locals
    if hasattr(value, "_defn"):  # an intrinsic, whose module may register data models
        classes = [item for item in value._defn.__globals__.values() if isclass(item)]
        return value._defn, classes
    name = _home(value), getattr(value, "__qualname__", getattr(value, "__name__", None))
    if name[1] and _is_from_library(value):
        return name
    if isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        inputs = list(_inputs(value.__code__, value.__globals__, value.__doc__))
        return name, value.__defaults__, value.__kwdefaults__, cells, inputs
    if isclass(value) and hasattr(value, "_fields"):
        return name, value._fields, getattr(value, "_field_defaults", None)
    if isclass(value):
        members = [item for item in vars(value).items() if isfunction(item[1]) or item[0][0] != "_"]
        return name, value.__bases__, members
    raise TypeError(f"A kernel depends on {value!r}, of which no digest can be taken.")


def _inputs(code: CodeType, namespace: dict[str, Any], docstring: str | None) -> Iterator[Any]:
    """The code, its literals, and the global values that it names."""
    yield code
    for literal in code.co_consts:
        if iscode(literal):
            yield from _inputs(literal, namespace, None)
        else:
            yield "" if docstring and literal is docstring else literal
    names = [name for name in code.co_names if name in namespace]
    # An attribute can share its name with a Python function. Telling them apart is slow.
    if any(isfunction(namespace[name]) for name in names):
        loaded = {step.argval for step in dis.get_instructions(code) if "GLOBAL" in step.opname}
        names = [name for name in names if name in loaded]
    values = [namespace[name] for name in names]
    for value in values:
        yield value
        if ismodule(value) and not _is_from_library(value):
            attributes = [vars(value)[name] for name in code.co_names if name in vars(value)]
            values += [item for item in attributes if not any(item is old for old in values)]


def _home(value: Any) -> str:
    if isinstance(value, np.ufunc):
        return "numpy"
    return str(value.__name__ if ismodule(value) else getattr(value, "__module__", ""))


def _is_from_library(value: Any) -> bool:
    return _home(value).partition(".")[0] in _LIBRARIES
