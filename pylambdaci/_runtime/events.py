"""What the core tells its caller while it runs. `_formats.report` puts these into words."""

from typing import Any, NamedTuple

from .arrays import Floats


class SpaceFound(NamedTuple):
    """The outcome of the search for the model space."""

    irrep: str
    lowest_energy: float  # E_0
    cutoff: float  # Lambda, which NUM_DETS leaves to the search
    num_determinants: int
    num_orbitals: int  # occupied in any determinant
    completeness: str  # "proved", "checked", "unchecked", "incomplete" or "given"
    margin: float  # by which a checked search was widened in the end
    trials: tuple[tuple[str, float, int], ...]  # the paper's searches: name, Lambda', found


class MatrixPlanned(NamedTuple):
    num_determinants: int
    dimension: int
    elements_by_rank: tuple[int, ...]
    stored_elements: int
    stored_bytes: int


class Iteration(NamedTuple):
    number: int
    energy: float  # of the highest root asked for
    residual: float  # the largest among those roots
    subspace: int


class Selected(NamedTuple):
    cycle: int
    num_external: int
    num_selected: int


class OrbitalsTried(NamedTuple):
    num_determinants: int
    energies: dict[str, float]  # by the kind of orbitals


class RoundDone(NamedTuple):
    """One round of `lambda-fci`. The arrays hold one number for each root."""

    number: int  # in this run
    num_determinants: int
    energies: Floats
    corrections: Floats
    errors: Floats
    estimates: Floats
    uncertainties: Floats
    seconds: float  # since the start
    couplings: int  # that passed the screening


class Screened(NamedTuple):
    """The search for the irreps that hold the lowest states of a spin."""

    spin: str
    rows: tuple[tuple[float, float, str, str], ...]  # energy, margin, term, whether it is wanted


class BlockBegun(NamedTuple):
    """One of the spins and irreps of STATES is about to be solved."""

    term: str
    num_roots: int
    number: int
    total: int


class OrbitalIteration(NamedTuple):
    """One line of a CASSCF's progress."""

    number: int
    num_determinants: int  # of all spins and irreps together
    energy: float  # variational, and averaged over the states
    change: float
    gradient_norm: float
    seconds: float  # since the start
    remark: str  # what was done, unless it was an ordinary orbital step


class OrbitalRow(NamedTuple):
    irrep: str
    occupation: float
    score: float  # the quantity by which it was chosen or left out
    composition: str


class SpaceChosen(NamedTuple):
    """The active space of a CASSCF, before its orbitals are optimised."""

    rule: str
    num_electrons: int
    criterion: str  # the name of the scores, or nothing if they mean nothing
    active: list[OrbitalRow]
    left_out: list[OrbitalRow]


class ActiveOrbitals(NamedTuple):
    """The natural orbitals of a CASSCF, and DETCI's keywords for its spaces."""

    rows: list[OrbitalRow]
    keywords: dict[str, list[int]]
    in_psi4: bool


class ReferenceSolved(NamedTuple):
    """The CASSCF of `lambda-mrpt2` has ended with this Result."""

    result: Any


class TransformationDone(NamedTuple):
    """The DSRG transformation has been extrapolated from selected wavefunctions."""

    number: int
    num_determinants: int  # of the largest
    excess: float  # of its variational energy over the estimate of the CASSCF energy
    shift: float  # of the MRPT2 energy, by the extrapolation
    change: float  # since the extrapolation from smaller wavefunctions
    uncertainty: float


class Transformed(NamedTuple):
    """The DSRG has transformed the Hamiltonian. The last three hold the states of the CASSCF."""

    orbitals: tuple[int, int, int, int]  # frozen, core, active and virtual
    three_body: float
    three_body_uncertainty: float
    three_body_determinants: int
    terms: list[str]
    casscf: Floats
    unrelaxed: Floats


class RelaxationBegun(NamedTuple):
    """The transformed Hamiltonian is about to be solved by selected CI."""

    term: str


class Resumed(NamedTuple):
    path: str
    cycle: int


class Caution(NamedTuple):
    message: str


Event = (
    SpaceFound
    | MatrixPlanned
    | Iteration
    | Selected
    | OrbitalsTried
    | OrbitalIteration
    | RoundDone
    | Screened
    | BlockBegun
    | SpaceChosen
    | ActiveOrbitals
    | ReferenceSolved
    | TransformationDone
    | Transformed
    | RelaxationBegun
    | Resumed
    | Caution
)
