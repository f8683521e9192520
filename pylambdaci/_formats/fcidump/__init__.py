"""Reading and writing FCIDUMP files.

`header` parses the namelist, and `symmetry` makes a System of it. `records` parses the other lines,
`body` stores their integrals, and `completeness` checks that none is missing. `reader` calls these.
"""

from .reader import read_fcidump, read_fcidump_quietly
from .writer import write_fcidump
