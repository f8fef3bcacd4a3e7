"""Advances an ensemble. Nothing here names a model."""

from jaxmc.engine.driver import simulate

__all__ = ["simulate"]
