"""Advances an ensemble. Nothing here names a model."""

from jaxmc.engine.simulation import simulate

__all__ = ["simulate"]
