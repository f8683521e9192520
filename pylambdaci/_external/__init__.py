"""The external space: the single and double excitations of a wavefunction that lie outside it.

This package lists the external determinants I and sums their couplings <I|H|Psi>, either in full or
with heat-bath screening. It is organised by alpha string: `connections` finds the alpha strings
that are reached, and `couplings` lists the beta strings that go with each.
"""

from .connections import CONNECTION, by_target, connections_by_class, connections_into
from .coupling_table import AHEAD, SumTable, enter, make_table
from .couplings import BUFFER_SIZE, FULL, Pending, make_pending, padded_zeros, sum_couplings
from .excitation_tables import (
    EXCITATION_BYTES,
    HASHING_BYTES,
    ExcitationTables,
    make_tables,
    table_bytes,
)
from .excitations import (
    Excitations,
    level_rise,
    moved_energy,
    moved_level,
    rank_of,
    signed,
    spectator_sum,
    unpack,
    write_string,
)
from .generators import OCCUPIED, Generators, generator_bytes, make_generators
from .heat_bath import (
    SIMD_TEMPLATE,
    WIDTH,
    HeatBath,
    heat_bath_bytes,
    make_heat_bath,
    threshold_for,
)
from .string_classes import NUM_CODES, RANDOM_BITS, most_excitations
