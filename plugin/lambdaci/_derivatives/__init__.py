"""Gradients and Hessians, of a wavefunction whose orbitals are carried along with the atoms."""

from .procedures import run_gradient, run_hessian
