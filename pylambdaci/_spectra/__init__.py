"""What each state is, and the transition moments from the lowest state to the others."""

from .analysis import Properties, with_analysis
