"""What a run returns."""

from jaxmc.results.result import Result

__all__ = ["Result"]
