"""What the methods share: their input, start and checkpoints, and the paper's cycles."""

from .agreement import require_one_problem
from .checkpoints import Checkpoint, load_wavefunction, require_writable_checkpoint
from .cycles import open_cycles
from .job import Curve, Job
from .natural_orbitals import in_natural_orbitals
from .start import (
    Start,
    has_room_for_all_integrals,
    require_room_for_all_integrals,
    starting_space,
    with_stored_integrals,
)
from .unconverged import unconverged
