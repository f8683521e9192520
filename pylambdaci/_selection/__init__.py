"""Choosing the determinants of the next variational space by their second-order importance."""

from .by_size import best_space
from .schemes import select
