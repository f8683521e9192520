"""Gradients, Hessians and dipole gradients, from finite differences of the integrals."""

from .procedures import run_gradient, run_hessian
