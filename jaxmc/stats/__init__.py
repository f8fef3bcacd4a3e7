"""From numbers to estimates. Nothing here knows of simulation."""

from jaxmc.stats.estimate import Estimate

__all__ = ["Estimate"]
