"""Everything that is read from a file, or written to one or to a screen."""

from .checkpoint import (
    Contents,
    Stage,
    read_checkpoint,
    read_orbital_coefficients,
    write_checkpoint,
)
from .fcidump import read_fcidump, read_quietly, write_fcidump
from .lists import read_determinants
from .report import (
    EV_PER_HARTREE,
    as_json,
    render_event,
    render_header,
    render_result,
    section,
    title,
)

__all__ = [
    "EV_PER_HARTREE",
    "Contents",
    "Stage",
    "as_json",
    "read_checkpoint",
    "read_determinants",
    "read_fcidump",
    "read_orbital_coefficients",
    "read_quietly",
    "render_event",
    "render_header",
    "render_result",
    "section",
    "title",
    "write_checkpoint",
    "write_fcidump",
]
