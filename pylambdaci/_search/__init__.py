"""Finding M_Lambda: the determinants within Lambda of the lowest."""

from .model_space import ModelSpace, find_model_space

__all__ = ["ModelSpace", "find_model_space"]
