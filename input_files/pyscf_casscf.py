"""CASSCF on N2 with 10 electrons in 26 orbitals, far beyond PySCF's own solver.

Needs the pyscf extra: python input_files/pyscf_casscf.py
"""

from pyscf import gto, mcscf, scf

from pylambdaci.pyscf import Solver

molecule = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="aug-cc-pvdz", symmetry="d2h", verbose=0)
reference = scf.RHF(molecule).run()
solver = Solver(molecule, "lambda+sd-ci", lambda_=1.0, tau=1e-5)

for driver in (mcscf.CASCI, mcscf.CASSCF):
    calculation = driver(reference, 26, 10)
    calculation.fcisolver = solver
    calculation.run(conv_tol=1e-6)
    size = calculation.ci.wavefunction.num_determinants
    print(f"{driver.__name__:<7}{calculation.e_tot:.6f}", size, "determinants", end=", ")
    print("converged" if calculation.converged else "NOT converged")
