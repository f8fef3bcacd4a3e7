"""How a chain moves."""

from jaxmc.updates.rules import Direct, HeatBath, Hop, Metropolis, RandomWalk, Update

__all__ = ["Direct", "HeatBath", "Hop", "Metropolis", "RandomWalk", "Update"]
