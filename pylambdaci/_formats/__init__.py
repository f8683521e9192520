"""Everything that is read from a file, or written to one or to a screen."""

from .checkpoint import (
    Contents,
    Stage,
    read_checkpoint,
    read_orbital_coefficients,
    write_checkpoint,
)
from .fcidump import read_fcidump, write_fcidump
from .integral_files import read_integrals
from .lists import read_determinants, strings_as_words
from .report import (
    EV_PER_HARTREE,
    as_json,
    render_event,
    render_header,
    render_result,
    section,
    title,
)
from .trexio import (
    Surroundings,
    check_trexio_target,
    read_trexio,
    write_trexio,
    write_with_surroundings,
)
