"""Finding M_Lambda: the determinants within Lambda of the lowest."""

from .given import given_model_space
from .model_space import ModelSpace, find_model_space

__all__ = ["ModelSpace", "find_model_space", "given_model_space"]
