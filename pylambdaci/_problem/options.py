"""Every option, declared once. Psi4's keywords, the flags and the manual's table come from here."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._runtime import Floats, InputError
from .active_space import AUTO, canonical_active_space, parse_active_space
from .states import canonical_states, parse_states
from .weights import canonical_weights, parse_weights

LAMBDA_CI = "lambda-ci"
LAMBDA_SD_CI = "lambda+sd-ci"
LAMBDA_FCI = "lambda-fci"
LAMBDA_CASSCF = "lambda-casscf"
LAMBDA_MRPT2 = "lambda-mrpt2"
METHODS = (LAMBDA_CI, LAMBDA_SD_CI, LAMBDA_FCI, LAMBDA_CASSCF, LAMBDA_MRPT2)
WITH_CASSCF = (LAMBDA_CASSCF, LAMBDA_MRPT2)

_SEARCHING = ("LAMBDA", "NUM_DETS", "SMOOTH_LAMBDA", "SEARCH", "LAMBDA_PRIME")
_CHOOSING_ORBITALS = ("ACTIVE_SPACE", "ACTIVE_THRESHOLD")
_WITHOUT_ACTIVE_SPACE = (LAMBDA_CI, LAMBDA_SD_CI, LAMBDA_FCI)
_PAPER_METHODS = (LAMBDA_CI, LAMBDA_SD_CI)
# The methods that honour a keyword, unless all do.
_METHODS_OF: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_SEARCHING, "ORBITALS"), (*_PAPER_METHODS, LAMBDA_FCI)),
    **dict.fromkeys(("SMOOTH_LAMBDA", "SELECTION", "TAU", "SD_CYCLES"), _PAPER_METHODS),
    **dict.fromkeys(("ACCURACY", "TIME_LIMIT", "ALLOW_UNCONVERGED"), (LAMBDA_FCI, *WITH_CASSCF)),
    **dict.fromkeys(("STATE_WEIGHTS", *_CHOOSING_ORBITALS), WITH_CASSCF),
    "DSRG_S": (LAMBDA_MRPT2,),
}
_SMALL_GAP = 0.01  # Eh
_FINEST_ACCURACY = 1e-9  # Eh


def is_off(value: Any) -> bool:
    """Whether a value turns a setting off: None, False, or a word for them in any case."""
    is_word = value is None or isinstance(value, (str, bool, np.bool_))
    return is_word and str(value).lower() in ("off", "none", "false", "no")


class OrbitalCounts(NamedTuple):
    """DETCI's keywords, each with one count for every irrep. None means that it is not set."""

    frozen_docc: tuple[int, ...] | None = None
    restricted_docc: tuple[int, ...] | None = None
    active: tuple[int, ...] | None = None
    restricted_uocc: tuple[int, ...] | None = None
    frozen_uocc: tuple[int, ...] | None = None


class Keyword(NamedTuple):
    """The declaration of one option."""

    attribute: str
    kind: type
    default: Any
    meaning: str
    choices: tuple[str, ...] = ()
    minimum: float = 0
    unset: str = "off"  # what a default of None stands for
    is_file: bool = False
    # For a list: checks it, and returns it in one spelling that JSON keeps as it is.
    canonical: Callable[[Any], Any] | None = None

    @property
    def name(self) -> str:
        """The spelling in Psi4 inputs and in messages."""
        return self.attribute.rstrip("_").upper()

    def checked(self, value: Any) -> Any:
        """Return the value in its canonical type and case, or raise InputError."""
        if value is None and self.default is None:
            return None
        if self.canonical is not None:
            return self.canonical(value)
        if self.is_file:
            return self._checked_file(value)
        if self.kind is str:
            return self._checked_text(value)
        is_flag = isinstance(value, (bool, np.bool_))
        if self.kind is bool:
            if not is_flag:
                raise InputError(f"{self.name} is {value!r}. Set it to true or false.")
            return bool(value)
        wanted = numbers.Integral if self.kind is int else numbers.Real
        if is_flag or not isinstance(value, wanted) or not float(value) >= self.minimum:
            noun = "a whole number" if self.kind is int else "a number"
            raise InputError(
                f"{self.name} is {value!r}. Set it to {noun} of at least {self.minimum:g}."
            )
        return self.kind(value)

    def _checked_file(self, value: Any) -> str | None:
        if is_off(value):
            return None
        if not isinstance(value, os.PathLike) and str(value).lower() in ("on", "true", "yes"):
            example = "run.chk" if self.name == "CHECKPOINT" else "run"
            raise InputError(f"{self.name} is {value!r}. Set it to a file name, such as {example}.")
        name = self._checked_text(value)
        # A Path always names a file, and must still do so when its text is checked again.
        return f"./{name}" if is_off(name) or name.lower() in ("on", "true", "yes") else name

    def _checked_text(self, value: Any) -> str:
        if isinstance(value, (os.PathLike, numbers.Integral)):
            value = str(value)
        if self.choices:
            if str(value).upper() not in self.choices:
                raise InputError(
                    f"{self.name} is {value!r}. Set it to one of {', '.join(self.choices)}."
                )
            return str(value).upper()
        if not isinstance(value, str) or not value:
            raise InputError(f"{self.name} is {value!r}. Set it to a name, or leave it out.")
        return value


def _option(kind: type, default: Any, meaning: str, **details: Any) -> Any:
    return dataclasses.field(
        default=default, metadata={"kind": kind, "meaning": meaning, **details}
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The options of a calculation, validated on construction. See docs/reference/keywords.md."""

    accuracy: float = _option(
        float,
        1e-3,
        "lambda-fci, lambda-casscf and lambda-mrpt2 go on until the uncertainty of every root is "
        "at most this, in hartree.",
        minimum=_FINEST_ACCURACY,
    )
    time_limit: float | None = _option(
        float,
        None,
        "Seconds after which one of those three gives up, with its best estimate.",
        unset="none",
    )
    allow_unconverged: bool = _option(
        bool,
        False,
        "If time or memory ends one of those early, return its best estimate with a warning.",
    )
    orbitals: str | None = _option(
        str,
        None,
        "The orbitals of the determinants.",
        choices=("REFERENCE", "NATURAL", "OPTIMIZED"),
        unset="REFERENCE; lambda-fci chooses",
    )
    lambda_: float | None = _option(
        float,
        None,
        "The cutoff in hartree: keep the determinants this close to the lowest. "
        "A huge value gives full CI.",
        unset="required, unless NUM_DETS is set or the method is lambda-fci",
    )
    num_dets: int | None = _option(
        int, None, "Keep this many lowest determinants instead, and any tied with them.", minimum=1
    )
    smooth_lambda: float | None = _option(
        float, None, "Damp the matrix elements of determinants between this energy and LAMBDA."
    )
    search: str = _option(
        str,
        "AUTO",
        "How the determinants are found. BOTH runs the paper's two searches and takes the union.",
        choices=("AUTO", "PRESCREEN", "BFS", "BOTH"),
    )
    lambda_prime: float | None = _option(
        float,
        None,
        "The looser cutoff of the paper's searches. With SEARCH AUTO it selects PRESCREEN.",
        unset="chosen by the program",
    )
    selection: str = _option(
        str,
        "ENERGY",
        "How singles and doubles are chosen.",
        choices=("ENERGY", "AMPLITUDE", "AIMED_ENERGY", "AIMED_AMPLITUDE"),
    )
    tau: float = _option(
        float, 1e-6, "The threshold of the selection. 0 keeps every single and double."
    )
    sd_cycles: int = _option(
        int, 1, "The largest number of selection cycles. 1 is the paper's method.", minimum=1
    )
    extrapolate: bool = _option(bool, False, "Estimate the full-CI energy of each root.")
    states: str | None = _option(
        list,
        None,
        "The states to solve: terms such as 3B1, or spins such as triplet for the lowest of any "
        "irrep. A number after an entry repeats it.",
        unset="from NUM_ROOTS, ROOT_IRREP and MULTIPLICITY",
        canonical=canonical_states,
    )
    active_space: str | None = _option(
        list,
        None,
        "The active orbitals: AUTO, VALENCE, PI, atomic shells such as [Cu 3d, O 2p], or single "
        "orbitals. A list may hold several of these.",
        unset="AUTO, unless ACTIVE is set",
        canonical=canonical_active_space,
    )
    active_threshold: float = _option(
        float,
        0.02,
        "AUTO makes an orbital active if its occupation is this far from 0 and 2 in any state. "
        "Unless it is set, lambda-mrpt2 lowers it for several states of a small molecule.",
    )
    state_weights: str | None = _option(
        list,
        None,
        "The weights with which a CASSCF averages the states, one for each in the order of "
        "STATES, or of the roots. They are scaled to a sum of 1.",
        unset="equal",
        canonical=canonical_weights,
    )
    dsrg_s: float = _option(
        float,
        0.5,
        "The flow parameter of lambda-mrpt2, in 1/hartree^2. Excitations with a denominator below "
        "about its inverse square root are damped.",
    )
    num_roots: int = _option(int, 1, "How many roots are solved.", minimum=1)
    follow_root: int = _option(int, 0, "The root whose energy is returned, counted from 0.")
    root_irrep: str | None = _option(
        str,
        None,
        "The irrep of the roots: a label such as B1u, or an FCIDUMP's number for it.",
        unset="the reference's",
    )
    multiplicity: int | None = _option(
        int,
        None,
        "2S+1 of the roots; sets Ms = S. 0 takes the lowest roots of the reference's Ms, "
        "whatever their spin.",
        unset="the molecule's",
    )
    spin_complete: bool = _option(
        bool, False, "Add every spin partner, so that the roots are pure spin states."
    )
    integrals: str = _option(
        str, "CONV", "Exact or density-fitted integrals. DF needs Psi4.", choices=("CONV", "DF")
    )
    nat_orbs: bool = _option(bool, False, "Return the natural orbitals of the followed root.")
    molden_prefix: str | None = _option(
        str,
        None,
        "Write Molden files of each state's natural and transition orbitals, with names that "
        "begin like this. It needs Psi4.",
        is_file=True,
    )
    plots: bool = _option(bool, False, "Write pictures beside the output.")
    r_convergence: float = _option(
        float,
        1e-5,
        "The residual norm at which Davidson-Liu stops. "
        "Unless it is set, lambda-fci takes a quarter of ACCURACY, but at most 2.5e-4.",
    )
    maxiter: int = _option(int, 200, "The largest number of Davidson-Liu iterations.", minimum=1)
    checkpoint: str | None = _option(
        str,
        None,
        "A file that keeps the wavefunction, and from which a stopped run resumes.",
        is_file=True,
    )
    # What `solve` was given in place of a search. It is no keyword.
    determinants: Any = dataclasses.field(default=None, repr=False, compare=False)
    # The orbital spaces by irrep, which Psi4 has as keywords of its own.
    counts: OrbitalCounts = dataclasses.field(default=OrbitalCounts(), repr=False)
    # The lowest orbitals, which MRPT2 leaves uncorrelated. Psi4 has FREEZE_CORE for this too.
    num_frozen_docc: int = dataclasses.field(default=0, repr=False)
    # For the checkpoint of the first block of a run with STATES: those, and all of its blocks.
    part_of: tuple[str, str] | None = dataclasses.field(default=None, repr=False, compare=False)
    # That which `for_method` has prepared these options for.
    method: str | None = dataclasses.field(default=None, repr=False, compare=False)
    # The attributes that the user has named, even if with their defaults.
    named: frozenset[str] = dataclasses.field(default=frozenset(), repr=False, compare=False)

    def __post_init__(self) -> None:
        for keyword in KEYWORDS:
            value = keyword.checked(getattr(self, keyword.attribute))
            object.__setattr__(self, keyword.attribute, value)
        self._check_cutoffs()
        self._check_active_space()
        if self.states is not None:
            self._count_states()
        if self.state_weights is not None and len(self.weights) != self.num_roots:
            raise InputError(
                f"STATE_WEIGHTS has {len(self.weights)} entries, but STATES or NUM_ROOTS "
                f"asks for {self.num_roots}. Give one weight for each state."
            )
        if self.follow_root >= self.num_roots:
            raise InputError(
                f"FOLLOW_ROOT is {self.follow_root}, but roots count from 0 and NUM_ROOTS is "
                f"{self.num_roots}. Set NUM_ROOTS to at least {self.follow_root + 1}."
            )
        if not 0 < self.r_convergence < 1:
            raise InputError(
                f"R_CONVERGENCE is {self.r_convergence:g}. Set it between 0 and 1, such as 1e-5."
            )
        if math.isinf(self.accuracy) or self.time_limit == 0:
            name = "TIME_LIMIT is 0" if self.time_limit == 0 else "ACCURACY is infinite"
            raise InputError(f"{name}. Set it to a finite number above 0, or leave it out.")
        if not 0 < self.dsrg_s < math.inf:
            raise InputError(f"DSRG_S is {self.dsrg_s:g}. Set it above 0, such as to 0.5.")
        Keyword("num_frozen_docc", int, 0, "").checked(self.num_frozen_docc)
        if math.isinf(self.tau):
            raise InputError("TAU is infinite. Set it to a small number, such as 1e-6.")

    def _count_states(self) -> None:
        """Set NUM_ROOTS to their number, unless another keyword contradicts them."""
        entries = parse_states(self.states)
        total = sum(entry.num_roots for entry in entries)
        irreps = {str(entry.irrep).lower() for entry in entries}
        agrees = {
            "num_roots": self.num_roots == total,
            "multiplicity": {entry.multiplicity for entry in entries} == {self.multiplicity},
            "root_irrep": irreps == {str(self.root_irrep).lower()},
        }
        for attribute, is_same in agrees.items():
            if not is_same and getattr(self, attribute) is not None and self._is_set(attribute):
                name = attribute.upper()
                raise InputError(
                    f"{name} {getattr(self, attribute)} contradicts STATES {self.states}. "
                    f"Leave {name} out: STATES gives the spins, the irreps and the numbers."
                )
        if self.follow_root >= total:
            raise InputError(
                f"FOLLOW_ROOT is {self.follow_root}, but STATES {self.states} has roots 0 to "
                f"{total - 1}, counted by energy. Lower it, or ask for more states."
            )
        object.__setattr__(self, "num_roots", total)

    def _check_active_space(self) -> None:
        if self.active_space is not None and self.counts.active is not None:
            raise InputError("ACTIVE and ACTIVE_SPACE are both set. Keep one of them.")
        if self._is_set("active_threshold") and not self.is_automatic:
            chooser = "ACTIVE" if self.active_space is None else f"ACTIVE_SPACE {self.active_space}"
            raise InputError(
                f"ACTIVE_THRESHOLD is for ACTIVE_SPACE AUTO, but {chooser} gives the orbitals. "
                "Leave it out."
            )
        if self.active_threshold >= 1:
            raise InputError(
                f"ACTIVE_THRESHOLD is {self.active_threshold:g}, but no occupation is further than "
                "1 from both 0 and 2. Set it to a small number, such as 0.02."
            )

    @property
    def lowers_active_threshold(self) -> bool:
        """Whether AUTO may go below the default threshold, for the sake of excitation energies.

        The DSRG transforms all states alike, so the active space must hold what differs in their
        correlation.
        """
        is_default = self.is_automatic and not self._is_set("active_threshold")
        return is_default and self.method == LAMBDA_MRPT2 and self.num_roots > 1

    @property
    def is_automatic(self) -> bool:
        """Whether the program chooses active orbitals by their occupations."""
        return self.counts.active is None and AUTO in parse_active_space(self.active_space or AUTO)

    def _check_cutoffs(self) -> None:
        if self.determinants is not None:
            self._check_list()
            return
        if self.lambda_ is not None and self.num_dets is not None:
            raise InputError("LAMBDA and NUM_DETS are both set. Keep one of them.")
        if self.smooth_lambda is not None:
            if self.lambda_ is None or not self.smooth_lambda < self.lambda_ < math.inf:
                raise InputError("SMOOTH_LAMBDA needs a finite LAMBDA above it. Lower it.")
            if self.spin_complete:
                raise InputError(
                    "SMOOTH_LAMBDA damps spin partners unequally, which undoes SPIN_COMPLETE. "
                    "Keep one of them."
                )
            if self.extrapolate:
                raise InputError(
                    "EXTRAPOLATE needs the true Hamiltonian, not that of SMOOTH_LAMBDA. "
                    "Keep one of them."
                )
        if self.lambda_prime is not None and self.lambda_prime < (self.lambda_ or 0):
            raise InputError(
                f"LAMBDA_PRIME ({self.lambda_prime:g}) is below LAMBDA ({self.lambda_:g}). "
                "Raise it, or leave it to the program."
            )

    def _check_list(self) -> None:
        for keyword in KEYWORDS:
            if keyword.name in _SEARCHING and getattr(self, keyword.attribute) != keyword.default:
                raise InputError(
                    f"{keyword.name} belongs to the search for determinants, and a list of them "
                    "is given. Keep one of the two."
                )

    @property
    def weights(self) -> Floats:
        """Of the states of an average. Their sum is 1."""
        given = np.array(parse_weights(self.state_weights or []) or [1.0] * self.num_roots)
        return np.asarray(given / given.sum())

    @property
    def has_start(self) -> bool:
        return any(given is not None for given in (self.lambda_, self.num_dets, self.determinants))

    @property
    def larger_start(self) -> str:
        """Advice for a message, like the next three. Each names only what this run would accept."""
        return "extend the list" if self.determinants is not None else f"raise {self._cutoff_name}"

    @property
    def smaller_start(self) -> str:
        return "shorten the list" if self.determinants is not None else f"lower {self._cutoff_name}"

    @property
    def larger_space(self) -> str:
        return "lower TAU and raise SD_CYCLES" if self.method == LAMBDA_SD_CI else self.larger_start

    @property
    def smaller_space(self) -> str:
        if self.method in (LAMBDA_FCI, *WITH_CASSCF) and not self.has_start:
            return "freeze orbitals"
        return self.smaller_start + ", or raise TAU" * (self.method == LAMBDA_SD_CI)

    @property
    def _cutoff_name(self) -> str:
        return "LAMBDA" if self.num_dets is None else "NUM_DETS"

    @property
    def solver_error(self) -> float:
        """What R_CONVERGENCE can leave in an energy, if the next state is close."""
        return self.r_convergence**2 / _SMALL_GAP

    def without_start(self, **changes: Any) -> Options:
        defaults = {k.attribute: k.default for k in KEYWORDS if k.name in _SEARCHING}
        return dataclasses.replace(self, determinants=None, **defaults, **changes)

    def for_method(self, method: str) -> Options:
        """The options that a method runs with. Raises InputError if it cannot honour these."""
        if method not in METHODS:
            raise InputError(f"The method is {method!r}. Choose from {', '.join(METHODS)}.")
        if method in _WITHOUT_ACTIVE_SPACE:
            self._refuse_active_space(method)
        for keyword in KEYWORDS:
            if keyword not in keywords_of(method) and self._is_set(keyword.attribute):
                owner = _in_words(_METHODS_OF[keyword.name])
                raise InputError(
                    f"{keyword.name} is for {owner}, and {method} cannot honour it. Leave it out."
                )
        if self.num_frozen_docc and method != LAMBDA_MRPT2:
            raise InputError(f"NUM_FROZEN_DOCC is for {LAMBDA_MRPT2}, not {method}. Leave it out.")
        if method in WITH_CASSCF and self.determinants is not None:
            raise InputError(
                f"A list of determinants means nothing in the orbitals that {method} optimises. "
                "Leave it out."
            )
        if method in _PAPER_METHODS:
            self._check_paper_method(method)
            return dataclasses.replace(self, method=method)
        for attribute in ("spin_complete", "extrapolate"):
            if attribute in self.named and not getattr(self, attribute):
                raise InputError(f"{attribute.upper()} is always true in {method}. Leave it out.")
        if self._is_set("r_convergence") and self.solver_error > self.accuracy:
            raise InputError(
                f"R_CONVERGENCE {self.r_convergence:g} is too loose for ACCURACY "
                f"{self.accuracy:g}. Lower it, or leave it out."
            )
        residual = (
            self.r_convergence if self._is_set("r_convergence") else min(self.accuracy / 4, 2.5e-4)
        )
        return dataclasses.replace(
            self, spin_complete=True, extrapolate=True, r_convergence=residual, method=method
        )

    def _refuse_active_space(self, method: str) -> None:
        names = [name for name in _CHOOSING_ORBITALS if self._is_set(name.lower())]
        names += [name.upper() for name, row in self.counts._asdict().items() if row is not None]
        if names:
            raise InputError(
                f"{names[0]} is for lambda-casscf, and {method} cannot honour it. Leave it out, "
                "or run lambda-casscf."
            )

    def for_active_space(self) -> Options:
        """The options with which lambda-fci solves the active space of this CASSCF."""
        own = [k for k in KEYWORDS if k not in keywords_of(LAMBDA_FCI)]
        own += [k for k in KEYWORDS if k.name in ("CHECKPOINT", "ALLOW_UNCONVERGED", "NAT_ORBS")]
        defaults = {keyword.attribute: keyword.default for keyword in own}
        named = self.named - set(defaults)
        defaults |= {"counts": OrbitalCounts(), "num_frozen_docc": 0}
        return dataclasses.replace(self, **defaults, method=LAMBDA_FCI, named=named)

    def _is_set(self, attribute: str) -> bool:
        return attribute in self.named or getattr(self, attribute) != getattr(Options, attribute)

    def _check_paper_method(self, method: str) -> None:
        if not self.has_start:
            raise InputError("LAMBDA is not set. Give it in hartree, such as 2.0, or set NUM_DETS.")
        if method == LAMBDA_SD_CI and self.smooth_lambda is not None:
            raise InputError(f"SMOOTH_LAMBDA is for {LAMBDA_CI} only. Unset it for {method}.")
        if self.smooth_lambda is not None and self.orbitals == "OPTIMIZED":
            raise InputError(
                "ORBITALS OPTIMIZED needs the true Hamiltonian, not that of SMOOTH_LAMBDA. "
                "Keep one of them."
            )
        if self.determinants is not None and self.orbitals == "NATURAL":
            raise InputError(
                "A list of determinants means nothing in ORBITALS NATURAL. Choose OPTIMIZED, "
                "which keeps the list."
            )


KEYWORDS = tuple(
    Keyword(field.name, default=field.default, **field.metadata)
    for field in dataclasses.fields(Options)
    if field.metadata
)


def keywords_of(method: str) -> list[Keyword]:
    return [keyword for keyword in KEYWORDS if method in _METHODS_OF.get(keyword.name, METHODS)]


def _in_words(methods: tuple[str, ...]) -> str:
    others = [method for method in methods if method not in _PAPER_METHODS]
    *first, last = ["the paper's methods"] * (LAMBDA_CI in methods) + others
    return f"{', '.join(first)} and {last}" if first else last


def options_from_keywords(keywords: dict[str, Any], determinants: Any = None) -> Options:
    """Build Options from keyword arguments, with a hint for a misspelt one."""
    known = [*(keyword.attribute for keyword in KEYWORDS), *OrbitalCounts._fields]
    known.append("num_frozen_docc")
    for name in keywords:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
            raise InputError(f"There is no option {name!r}. Did you mean {nearest!r}?")
    values = dict(keywords)
    counts = OrbitalCounts(
        *(_counts(name, values.pop(name, None)) for name in OrbitalCounts._fields)
    )
    return Options(**values, counts=counts, determinants=determinants, named=frozenset(values))


def _counts(name: str, value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    row = [value] if isinstance(value, numbers.Integral) else value
    is_list = isinstance(row, (list, tuple, np.ndarray))
    if not (is_list and all(isinstance(n, (int, np.integer)) and n >= 0 for n in row)):
        raise InputError(f"{name.upper()} is {value!r}. Give one count for each irrep.")
    return tuple(int(n) for n in row)
