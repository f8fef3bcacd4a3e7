"""How a chain moves."""

from jaxmc.updates.rules import (
    HMC,
    Cycle,
    Direct,
    Gibbs,
    Hastings,
    HeatBath,
    Hop,
    Langevin,
    Metropolis,
    Mixture,
    RandomWalk,
    Step,
    SwendsenWang,
    Update,
    Wolff,
)

__all__ = [
    "HMC",
    "Cycle",
    "Direct",
    "Gibbs",
    "Hastings",
    "HeatBath",
    "Hop",
    "Langevin",
    "Metropolis",
    "Mixture",
    "RandomWalk",
    "Step",
    "SwendsenWang",
    "Update",
    "Wolff",
]
