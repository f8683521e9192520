"""Reading and writing FCIDUMP files.

A file passes through _text (bytes to lines), _header and _symmetry (the namelist to a System),
_records (lines to numbers) and _body (numbers to integrals). _reader joins the steps.
"""

from .reader import read_fcidump, read_quietly
from .writer import write_fcidump

__all__ = ["read_fcidump", "read_quietly", "write_fcidump"]
