"""TREXIO files, through the `trexio` library. Fields go by that library's names."""

from .determinants import trexio_determinants
from .library import check_trexio_target, is_trexio
from .reader import read_trexio, read_trexio_quietly
from .writer import Surroundings, require_writable_as_trexio, write_trexio, write_with_surroundings
