"""The machine code of kernels, on disk.

Each file holds one kernel for one set of argument types and one processor, and is named by a digest
of all that went into it. So a stale file is never opened. There is no index, and so any number of
machines can fill one folder at once.
"""

import functools
import logging
import pickle
from pathlib import Path
from typing import Any

from .errors import InputError
from .files import replacing
from .kernel_digest import kernel_digest


class KernelCache:
    """Numba calls `load` before it compiles, and `save` after. A failure costs a compilation."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load(self, *arguments: Any) -> Any:
        try:
            signature, context = arguments
            code = pickle.loads(self._path(signature).read_bytes())
            return self._serialiser.rebuild(context, code)
        except Exception:  # a damaged file can fail in any way
            return None

    def save(self, *arguments: Any) -> None:
        try:
            from numba.core.serialize import dumps

            signature, code = arguments
            if self._serialiser.check_cachable(code):
                self._serialiser.locator.ensure_cache_path()
                with replacing(self._path(signature)) as stream:
                    stream.write(dumps(_without_environments(self._serialiser.reduce(code))))
        except (InputError, OSError, RuntimeError):  # the last if Numba may write nowhere
            _warn_once("Set NUMBA_CACHE_DIR to a writable folder with room to spare.")
        except Exception:
            _warn_once("This release of Numba is not supported in full; an earlier one may be.")

    @functools.cached_property
    def _serialiser(self) -> Any:
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._compiled.py_func)

    def _path(self, signature: Any) -> Path:
        processor = self._compiled.targetctx.codegen().magic_tuple()
        digest = kernel_digest(self._compiled, tuple(signature), processor)
        folder = self._serialiser.locator.get_cache_path()
        return Path(folder, f"{self._compiled.__name__}-{digest}.nbc")


def _without_environments(reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """Only code that handles Python objects reads the globals of the helpers' modules.

    Loading them would import most of Numba and SciPy, for a fifth of a second and 25 MB.
    """
    from numba.core.environment import Environment

    *rest, last = reduced
    if isinstance(last, tuple) and all(isinstance(item, Environment) for item in last):
        return (*rest, ())
    return reduced


@functools.cache
def _warn_once(advice: str) -> None:
    logging.getLogger("pylambdaci").warning(
        f"Compiled kernels cannot be kept, so each run compiles them again. {advice}"
    )
