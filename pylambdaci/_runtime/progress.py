"""The progress bar."""

from __future__ import annotations

import functools
import threading
from typing import Any


def progress_bar(*arguments: Any, **keywords: Any) -> Any:
    """A `tqdm` that vanishes when done, and that Ctrl-C cannot leave locked."""
    return _bar_class()(*arguments, leave=False, miniters=1, **keywords)


@functools.cache
def _bar_class() -> Any:
    from tqdm import tqdm  # slow to import, and most runs show no bar

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # with miniters=1, its thread would have nothing to do

        def refresh(self, *_: object, **__: object) -> None:
            # tqdm's own keeps the lock if the drawing is interrupted.
            with self.get_lock():
                super().refresh(nolock=True)

    Bar.set_lock(threading.RLock())
    return Bar
