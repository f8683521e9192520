"""A user's list of determinants, from arrays or from a file."""

from .reader import read_determinants

__all__ = ["read_determinants"]
