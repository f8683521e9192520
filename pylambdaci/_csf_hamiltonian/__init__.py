"""H and the RDMs in the basis of CSFs.

The direct H and the RDMs are driven by configurations. Two are coupled if removing one or two
electrons from each leaves the same residue. `residues` finds them, `annihilation` tabulates what
the removal does to the spins, and `product` and `densities` contract the results.
"""

from .densities import csf_rdms
from .operator import DirectCsfHamiltonian, StoredCsfHamiltonian
