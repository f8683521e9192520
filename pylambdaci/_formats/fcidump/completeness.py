"""Whether a file is whole. The format has no end mark but the constant, and leaves zeros out."""

import numpy as np

from ..._integrals import PackedIntegrals
from ..._runtime import Bools, Floats, Ints
from ..text import LineError

_ADD_CONSTANT = "add the line '0.0 0 0 0 0' at its end"


def listed(values: Floats) -> Bools:
    """Which integrals the file listed. A listed zero is stored as -0.0, to save a second array."""
    return (values != 0) | np.signbit(values)


def check_whole(
    packed: PackedIntegrals, has_constant: bool, last: Ints, last_line: int
) -> list[str]:
    """Refuse a file that is plainly cut short, and return a warning for one that may be.

    `last` holds the indices of its last integral.
    """
    if not has_constant:
        _require_every_orbital(packed, last_line)
        return [
            "The FCIDUMP has no constant line, so the energies lack any nuclear repulsion, and it "
            f"cannot be told whether the file is cut short. If it is whole, {_ADD_CONSTANT}."
        ]
    if last.any():
        _require_diagonal(packed, last_line)
    _require_one_body(packed, last_line)
    if np.isin(last, (0, len(packed.irreps))).all():  # the constant, h_NN or (NN|NN)
        return []
    return [
        "The FCIDUMP ends neither with the constant nor with its last orbital, so it cannot be "
        "told whether the file is cut short. If it is whole, move the constant to its end."
    ]


def _require_every_orbital(packed: PackedIntegrals, last_line: int) -> None:
    """A lattice model may lack any h_pp or (pp|pp). A molecule, which has exchange, lacks none."""
    diagonal = packed.diagonal()
    complete = listed(packed.one_body).any(axis=1)
    if np.triu(diagonal.exchange, 1).any():
        for kind in (listed(diagonal.one_body), listed(np.diag(diagonal.coulomb))):
            complete &= kind | (not kind.any())
    if not complete.all():
        raise LineError(
            last_line,
            f"The file ends without the constant, and without integrals of orbital "
            f"{complete.argmin() + 1}, so it seems cut short. Copy it again or, if it is whole, "
            f"{_ADD_CONSTANT}.",
        )


def _require_diagonal(packed: PackedIntegrals, last_line: int) -> None:
    """If the constant is not last, each h_pp and (pp|pp) must be there, as they end their parts."""
    diagonal = packed.diagonal()
    complete = listed(diagonal.one_body) & listed(np.diag(diagonal.coulomb))
    if not complete.all():
        raise LineError(
            last_line,
            f"The file ends without the diagonal integrals of orbital {complete.argmin() + 1}, so "
            "it seems cut short. Copy it again or, if it is whole, move the constant to the end.",
        )


def _require_one_body(packed: PackedIntegrals, last_line: int) -> None:
    """Only a site of a lattice model, with repulsion but no exchange, may go without any h_pq."""
    exchange = packed.diagonal().exchange
    sites = (np.diag(exchange) != 0) & (np.count_nonzero(exchange, axis=1) == 1)
    complete = listed(packed.one_body).any(axis=1) | sites
    if not complete.all():
        orbital = complete.argmin() + 1
        raise LineError(
            last_line,
            f"The file ends without any one-electron integral of orbital {orbital}. Write it "
            f"again or, if they all vanish, add '0.0 {orbital} {orbital} 0 0' before the constant.",
        )
