"""A hook of the build: keep pip from moving to NumPy 2 beside Debian's Psi4 1.3.

That Psi4 reads wrong numbers from every array of NumPy 2. pip does not know it as a package, and
would upgrade NumPy for the sake of the newest SciPy. No static requirement can tell this Python
from one that needs NumPy 2.
"""

import re
import sys
from pathlib import Path


def _sees_debians_packages() -> bool:
    """The build is isolated, so the path of modules cannot tell."""
    if sys.base_prefix != "/usr":
        return False
    settings = Path(sys.prefix, "pyvenv.cfg")
    return not settings.exists() or bool(
        re.search(r"(?mi)^include-system-site-packages *= *true", settings.read_text())
    )


def _has_psi4_1_3() -> bool:
    versions = Path("/usr/lib").glob("*/psi4/metadata.py")
    return any(re.search(r"__version__ = .1\.3\b", path.read_text()) for path in versions)


def dynamic_metadata(settings: object, project: object) -> dict[str, list[str]]:
    return {"dependencies": ["numpy<2"] if _sees_debians_packages() and _has_psi4_1_3() else []}


def dynamic_wheel(settings: object) -> dict[str, bool]:
    """A source archive must not fix what its maker's machine needed."""
    return {"dependencies": True}
