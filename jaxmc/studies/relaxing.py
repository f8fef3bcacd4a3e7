"""`relaxation`: the mean over the chains at each time after the start."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jax import Array

from jaxmc.engine.relaxing import relax
from jaxmc.engine.request import check_model, request_of
from jaxmc.engine.simulation import options_with
from jaxmc.models import Ising, Model, Potts
from jaxmc.results.relaxation import Relaxation
from jaxmc.updates import Update


def relaxation(
    model: Model,
    update: Update | None = None,
    *,
    chains: int = 1024,
    steps: int = 100,
    thin: int = 1,
    seed: int | None = None,
    start: Any = None,
    observables: Mapping[str, Callable[[Array], Array]] | None = None,
    record: Iterable[str] = (),
    progress: bool | None = None,
) -> Relaxation:
    """The mean of each observable over the chains, after `thin`, 2 `thin`, ... updates. There is no warm-up.

    A lattice starts "ordered" by default, and any other model as in `simulate`, whose keywords these are.
    """
    check_model("model", model)
    start = "ordered" if start is None and isinstance(model, Ising | Potts) else start
    given = {"chains": chains, "steps": steps, "thin": thin, "seed": seed, "start": start}
    options = options_with(**given, observables=observables, record=record, progress=progress)
    return relax(request_of(model, update, options), options)
