"""Short loops over long arrays, divided among the threads of the enclosing `with Threads(...)`.

Outside such a block, and inside one of its tasks, they run on the calling thread alone. They work
a span at a time even then, so that their temporary arrays stay small. No signal ends them.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Ints
from .parallel import Loop, Span, parallel
from .team import lone_state
from .threads import even_slices, idle_threads

_Task = TypeVar("_Task")
_Value = TypeVar("_Value")
# Elements of a span. On fewer the GIL costs more than is gained, and more do not fit in the cache.
_SHORTEST, _LONGEST = 32_768, 131_072
# Without the GIL: the least work that is worth waking a thread for, and that of a span.
_WORTH_A_THREAD, _SPAN = 8192, 4096


def loop_threads() -> int:
    """How many threads a loop that is started here would have."""
    threads = idle_threads()
    return threads.count if threads else 1


def over(length: int, cost: float = 1, most_threads: int = 1 << 30) -> Loop:
    """range(length), for a `parallel` kernel. An element costs as much as `cost` stray reads."""
    threads, length = idle_threads(), int(length)
    count = min(loop_threads(), int(length * cost) // _WORTH_A_THREAD, length, most_threads)
    if threads is None or count <= 1:
        return Loop(length, max(length, 1), 1, lone_state())
    size = max(int(_SPAN / cost), length // (256 * count), 1)
    return Loop(length, size, int(count), threads.team.state_for(count))


def in_parallel(work: Callable[[_Task], _Value], tasks: list[_Task]) -> list[_Value]:
    """The value of each task, in order."""
    threads = idle_threads()
    if threads is None or min(threads.count, len(tasks)) <= 1:
        return [work(task) for task in tasks]
    return threads.run(lambda task, _: work(task), tasks, scratch=lambda: None, may_stop=False)[0]


def loop_spans(length: int, cost: int = 1) -> list[slice]:
    """Cut range(length) into tasks. An element takes about as long as `cost` scattered reads."""
    cost = max(cost, 1)
    size = min(max(-(-length * cost // loop_threads()), _SHORTEST), _LONGEST)
    return even_slices(length, max(size // cost, 1))


def in_spans(work: Callable[[slice], _Value], length: int, cost: int = 1) -> list[_Value]:
    """The value of `work` for each of the `loop_spans`, in order."""
    return in_parallel(work, loop_spans(length, cost))


def in_row_spans(work: Callable[[slice], _Value], start: Ints, cost: int = 1) -> list[_Value]:
    """The same for spans of whole rows. Row r has the elements start[r] <= e < start[r + 1]."""
    marks = [span.start for span in loop_spans(int(start[-1]), cost)]
    edges = sorted({*np.searchsorted(start, marks).tolist(), len(start) - 1})
    return in_parallel(work, [slice(first, last) for first, last in itertools.pairwise(edges)])


def filled(out: NDArray[Any], values: Callable[[slice], Any], cost: int = 1) -> NDArray[Any]:
    """Set out[span] = values(span) for all spans of the first axis, and return `out`."""

    def fill(span: slice) -> None:
        out[span] = values(span)

    in_spans(fill, len(out), cost)
    return out


def gathered(array: NDArray[Any], indices: Ints) -> NDArray[Any]:
    """array[indices]"""
    size = array[:1].nbytes
    is_plain = array.flags.c_contiguous and array.flags.writeable and indices.dtype == np.uint32
    if len(indices) < _SPAN or not is_plain or not size or size % 4:
        return array.take(indices, axis=0)
    out = np.empty((len(indices), *array.shape[1:]), dtype=array.dtype)
    kind = np.uint32 if size % 8 else np.uint64  # so that two kernels serve all types
    source, target = (own.reshape(len(own), -1).view(kind) for own in (array, out))
    _gather(over(len(indices)), source, np.require(indices, None, ["C", "W"]), target)
    return out


@parallel
def _gather(span: Span, source: NDArray[Any], indices: Ints, out: NDArray[Any]) -> None:
    if source.shape[1] == 1:
        for index in range(np.uint64(span.first), np.uint64(span.last)):
            out[index, 0] = source[indices[index], 0]
        return
    for index in range(np.uint64(span.first), np.uint64(span.last)):
        for word in range(source.shape[1]):
            out[index, word] = source[indices[index], word]


def joined(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """The concatenation of some arrays along their first axis."""
    edges = [0, *itertools.accumulate(map(len, arrays))]
    if edges[-1] <= _LONGEST:
        return np.concatenate(arrays)
    kind = np.result_type(*{array.dtype for array in arrays})
    out = np.empty((edges[-1], *arrays[0].shape[1:]), dtype=kind)

    def copy(span: slice) -> None:
        first, last = bisect.bisect(edges, span.start) - 1, bisect.bisect_left(edges, span.stop)
        pieces = arrays[first:last]
        pieces[-1] = pieces[-1][: span.stop - edges[last - 1]]
        pieces[0] = pieces[0][span.start - edges[first] :]
        np.concatenate(pieces, out=out[span])

    in_parallel(copy, even_slices(len(out), _LONGEST))
    return out
