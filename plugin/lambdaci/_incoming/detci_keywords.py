"""DETCI's keywords that choose a state or a space, and that lambdaci does not read.

Those left out here choose DETCI's method (WFN, FCI, MPN, CC), its algorithms or its output.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from psi4 import core

from pylambdaci import InputError
from pylambdaci._problem import WITH_CASSCF, Options, System

from .._host import MODULE, ORBITAL_KEYWORDS

# Each with the value at which it has no effect. FCI overrides the limits.
_LIMITS: dict[str, Any] = {
    "EX_LEVEL": None,
    "EX_ALLOW": [],
    "VAL_EX_LEVEL": 0,
    "MIXED": True,
    "MIXED4": True,
    "R4S": False,
    **dict.fromkeys(("A_RAS3_MAX", "B_RAS3_MAX", "RAS3_MAX", "RAS4_MAX", "RAS34_MAX"), -1),
}
_SPACES: dict[str, Any] = {"SF_RESTRICT": False} | {f"RAS{number}": [] for number in range(1, 5)}
_FILTERS: dict[str, Any] = {"FOLLOW_VECTOR": [], "FILTER_GUESS": False, "FILTER_ZERO_DET": []}
_SHARED = ("NUM_ROOTS", "FOLLOW_ROOT", *ORBITAL_KEYWORDS)

_Reader = Callable[[str], Any]  # a keyword's value, or None if the user has not set it


def check_detci_keywords(system: System, options: Options) -> list[str]:
    """Refuse those that are set globally. Return warnings for those in DETCI's own block."""
    for name, cure in _ignored(_global, system, options):
        raise InputError(
            f"{name} is a keyword of DETCI, which lambdaci does not follow. {cure} If {name} is "
            "meant for DETCI alone, move it into a 'set detci { }' block."
        )
    found = dict(_ignored(_local, system, options))
    for name in _SHARED:
        if (value := _local(name)) and not core.has_option_changed(MODULE, name):
            found[name] = f"Set {name} to {value} in the lambdaci block for the same effect."
    return [f"{name} in DETCI's block does not act here. {cure}" for name, cure in found.items()]


def _global(name: str) -> Any:
    return core.get_global_option(name) if core.has_global_option_changed(name) else None


def _local(name: str) -> Any:
    changed = core.has_option_changed("DETCI", name) and not core.has_global_option_changed(name)
    return core.get_option("DETCI", name) if changed else None


def _ignored(read: _Reader, system: System, options: Options) -> Iterator[tuple[str, str]]:
    """The keywords that ask for something else than is solved here, each with its cure."""
    yield from _states(read, system, options)
    limits = {} if core.get_option("DETCI", "FCI") else _LIMITS
    for name, neutral in (limits | _SPACES).items():
        if read(name) not in (None, neutral):
            yield name, "Choose orbitals with RESTRICTED_DOCC and ACTIVE, determinants with LAMBDA."
    for name, neutral in _FILTERS.items():
        if read(name) not in (None, neutral):
            yield name, "Choose the state with ROOT_IRREP, MULTIPLICITY and FOLLOW_ROOT."


def _states(read: _Reader, system: System, options: Options) -> Iterator[tuple[str, str]]:
    irrep, labels = read("REFERENCE_SYM"), system.irrep_labels
    if irrep not in (None, -1, system.irrep) and not (options.root_irrep or options.states):
        label = labels[irrep] if 0 <= irrep < len(labels) else f"one of {', '.join(labels)}"
        yield "REFERENCE_SYM", f"Set ROOT_IRREP to {label}."

    spin, unpaired = read("S"), system.num_alpha - system.num_beta
    if options.multiplicity is None and options.states is None:
        if spin is not None and 2 * spin != unpaired:
            yield "S", f"Set MULTIPLICITY to {2 * spin + 1:g}."
        if read("MS0") == 0 and not unpaired:
            yield "MS0", "Set MULTIPLICITY to 0 for roots of any spin, or to 1 for singlets."

    if options.method in WITH_CASSCF:
        if (
            len(read("AVG_STATES") or []) > 1
            or any(read("AVG_STATES") or [])
            or read("AVG_WEIGHTS")
        ):
            name = "AVG_WEIGHTS" if read("AVG_WEIGHTS") else "AVG_STATES"
            yield name, "Choose the states with STATES or NUM_ROOTS, and set STATE_WEIGHTS."
        if read("MCSCF_TYPE") is not None and (read("MCSCF_TYPE") == "DF") != (
            options.integrals == "DF"
        ):
            yield "MCSCF_TYPE", f"Set INTEGRALS to {'CONV' if options.integrals == 'DF' else 'DF'}."
        return
    # An average changes no energy of a CI, but one state alone is the root that DETCI follows.
    states = read("AVG_STATES") or []
    unchosen = not core.has_option_changed(MODULE, "FOLLOW_ROOT")
    if len(states) == 1 and states[0] != options.follow_root and unchosen:
        yield "AVG_STATES", f"Set FOLLOW_ROOT to {states[0]}."
    if len(states) > 1 and options.nat_orbs and unchosen:
        yield "AVG_STATES", "NAT_ORBS gives the orbitals of one root: set FOLLOW_ROOT to it."
