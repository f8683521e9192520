"""Selected CI for PySCF's CASCI and CASSCF: `casscf.fcisolver = Solver(mol, lambda_=2.0)`."""

from ._mrpt2 import MRPT2
from ._solver import Solver
from ._state import State

__all__ = ["MRPT2", "Solver", "State"]
