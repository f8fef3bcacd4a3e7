"""The points of a sweep over lattice models, as the analyses across them take them."""

from typing import Any

from jaxmc.models import Ising, Potts
from jaxmc.results import Result, Sweep
from jaxmc.results.merging import point_key


def lattice_points(data: Any) -> list[tuple[Ising | Potts, Result]]:
    """Those that have been measured. A point that is listed twice has the same chains, and counts once."""
    if not isinstance(data, Result | Sweep):
        raise TypeError(f"data must be a Sweep or a Result, not {type(data).__name__}")
    found = {}
    for result in data if isinstance(data, Sweep) else [data]:
        if not isinstance(result.model, Ising | Potts):
            held = "an analysis of a table" if result.model is None else repr(result.model)
            raise ValueError(f"data must be runs of Ising or Potts, and not {held}")
        if result.steps:
            found[point_key(result._records[0].point), result.seed] = result.model, result
    if not found:
        raise ValueError("data has no point that has been measured yet")
    return list(found.values())
