"""Reading and writing FCIDUMP files.

A file passes through _text (bytes to lines), _header and _symmetry (the namelist to a System),
_records (lines to numbers) and _body (numbers to integrals). _reader joins the steps.
"""

from .faults import LineError, quoted
from .reader import read_fcidump, read_quietly
from .text import Passage, read_passages
from .writer import write_fcidump
