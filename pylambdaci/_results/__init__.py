"""What a calculation returns, and what can be worked out from that alone."""

from . import census
from .analysis import Configuration, Orbital, StateAnalysis, TransitionDipole, TransitionPair
from .casscf import CASSCF
from .degeneracy import degeneracy_notes
from .diagnostic import Diagnostic, weighted_configurations
from .extrapolation import Extrapolation
from .mrpt2 import MRPT2
from .result import VERSION, Result
from .state import State
from .wavefunction import NaturalOrbitals, Wavefunction
