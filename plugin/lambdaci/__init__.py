"""Lambda-CI, Lambda+SD-CI, Lambda-FCI, Lambda-CASSCF and Lambda-MRPT2 for Psi4.

Importing this package declares its keywords, and registers these methods with
energy(), properties(), gradient() and hessian(). The names below are its public interface.
"""

try:
    import psi4  # noqa: F401
except ImportError as error:
    raise ImportError(
        "lambdaci is a Psi4 plugin, and this Python cannot import psi4. Use Psi4's Python, with "
        "the PYTHONPATH that `psi4 --psiapi-path` prints; or use pylambdaci, which needs only "
        "integrals."
    ) from error

from pylambdaci import __version__

from . import _patches
from ._access import active_space, result, write_fcidump, write_trexio
from ._scan import Scan, scan

__all__ = ["Scan", "__version__", "active_space", "result", "scan", "write_fcidump", "write_trexio"]

_patches.apply(__path__)
