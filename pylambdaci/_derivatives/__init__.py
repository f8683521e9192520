"""The parts of nuclear derivatives that need no molecule: CI response, and a wider selection."""

from .displaced_selection import DisplacedSelection
from .response import CIVector, Expectation, Response, combined
