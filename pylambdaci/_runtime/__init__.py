"""Threads, MPI ranks, memory limits, signals, events, errors, and the compilation of kernels.

Nothing here knows any chemistry.
"""

from .arrays import Bools, Floats, Ints, Words, aligned
from .errors import (
    ConvergenceError,
    InputError,
    LambdaCIError,
    StoppedError,
    TimeLimitError,
    TooFewRootsError,
    TooLargeError,
)
from .events import (
    ActiveOrbitals,
    BlockBegun,
    Caution,
    Event,
    Iteration,
    MatrixPlanned,
    OrbitalIteration,
    OrbitalRow,
    OrbitalsTried,
    ReferenceSolved,
    RelaxationBegun,
    Resumed,
    RoundDone,
    Screened,
    Selected,
    SpaceChosen,
    SpaceFound,
    TransformationDone,
    Transformed,
)
from .files import printable_name, replacing, require_writable
from .jit import inline, kernel
from .locks import fetch_add, lock, lock_word, make_locks, pause, try_lock, unlock, unlock_word
from .long_vectors import add_combinations, overlaps, recombine
from .loops import (
    filled,
    gathered,
    in_parallel,
    in_row_spans,
    in_spans,
    joined,
    loop_spans,
    loop_threads,
    over,
)
from .mapped import is_mapped, release_pages, return_freed_memory, sparingly_used
from .memory import available_bytes, default_memory, format_bytes, parse_memory
from .parallel import Loop, Span, parallel
from .partitions import (
    Partitions,
    Sink,
    enough_tasks,
    give_up,
    partitioned,
    piece_size,
    read_partitions,
    store_piece,
)
from .prefetch import fetch, prefetch
from .progress import progress_bar
from .ranks import Ranks
from .records import concatenate, head, part, take
from .runtime import Runtime
from .shared_sums import SHARED_SUM_BYTES, SharedSum, SharedSums, add_term, flush, sum_of_thread
from .signals import (
    stop_if_overdue,
    stop_is_pending,
    stop_now,
    stopping_at,
    stopping_on_signals,
    was_stopped,
)
from .threads import Threads, balanced_slices, default_thread_count, even_slices, tapered
