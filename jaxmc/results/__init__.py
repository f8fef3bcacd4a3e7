"""What a run returns."""

from jaxmc.results.result import Result
from jaxmc.results.sweep import Sweep

__all__ = ["Result", "Sweep"]
