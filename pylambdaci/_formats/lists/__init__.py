"""A user's list of determinants, from arrays or from a file."""

from .arrays import strings_as_words
from .reader import read_determinants
