"""Everything that is read from a file, or written to one or to a screen."""

from .analysis import shells_in_words
from .checkpoint import (
    Contents,
    Stage,
    read_checkpoint,
    read_orbital_coefficients,
    write_checkpoint,
)
from .fcidump import read_fcidump, write_fcidump
from .integral_files import read_integrals
from .json_summary import as_json
from .layout import EV_PER_HARTREE, section, table, title
from .lists import read_determinants, strings_as_words
from .molden import MAX_MOLDEN_MOMENTUM, MoldenAtom, MoldenOrbital, MoldenShell, write_molden
from .report import render_event, render_header, render_result
from .trexio import (
    Surroundings,
    check_trexio_target,
    read_trexio,
    require_writable_as_trexio,
    write_trexio,
    write_with_surroundings,
)
