"""Gradients and Hessians."""

from .differences import run_gradient, run_hessian

__all__ = ["run_gradient", "run_hessian"]
