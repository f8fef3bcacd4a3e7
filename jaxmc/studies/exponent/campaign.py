"""All that is kept of a measurement of z. Its result is made from this, whether fresh or from a file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.models.lattice.base import LatticeModel
from jaxmc.results.described import described, lattice_model, rebuilt
from jaxmc.stats.streaming.lags import Lags
from jaxmc.stats.streaming.moments import Moments
from jaxmc.stats.streaming.short_lags import ShortLags
from jaxmc.studies.exponent.uncertain_point import MeasuredStatics
from jaxmc.updates.base import Update

EQUILIBRIUM, RELAXATION = METHODS = "equilibrium", "relaxation"
SUMS: dict[str, Any] = {"lags": Lags, "short_lags": ShortLags, "moments": Moments}  # a size's fields of sums


@dataclass(frozen=True)
class Size:
    """The run at one length, with the sums that it has measured."""

    length: int
    update: Update  # tuned
    functions: list[str]  # the fingerprints of the user's functions
    chains: int
    watched: str  # the observable
    thin: int
    clock: int  # updates that each chain has made
    pace: float  # seconds for one of them, for all chains
    seconds: float = 0  # spent on the measurements
    doubt: str = ""
    # In equilibrium:
    guess: float = 0  # the pilot's autocorrelation time, in updates
    lags: Lags | None = None
    short_lags: ShortLags | None = None  # of an order parameter under a local update
    finer: int = 1  # measurements that those take for each that `lags` takes
    quenched: bool = False  # whether its chains are samples of a disorder, each with a time of its own
    fractions: NDArray[Any] | None = None  # (groups,): of the lattice in a cluster, summed as `lags` sums
    state: Callable[[], NDArray[Any]] | None = None  # it unpacks the configurations
    # In relaxation:
    steps: NDArray[Any] | None = None  # after which the order parameter is kept
    moments: Moments | None = None
    # At a measured critical point, d ln y / dβ: of the time, which one size measures for all, or at each of the steps.
    response: NDArray[Any] | None = None


@dataclass(frozen=True)
class Campaign:
    """The settings of a measurement of z, and its runs at all sizes."""

    model: LatticeModel  # the template; from a file, a subclass comes back as its built-in base
    update: Update
    settings: dict[str, Any]  # JSON values that a resumed run must repeat
    seed: int
    sizes: tuple[Size, ...]  # rising
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    devices: str | None = None  # that its chains ran on, if known

    @property
    def statics(self) -> MeasuredStatics | None:
        """What was measured of the critical point, or None if the model's β is taken as exact."""
        return MeasuredStatics(**held) if (held := self.settings.get("critical point")) else None


def _size_tree(size: Size) -> dict[str, Any]:
    parts = {name: vars(part) for name in SUMS if (part := getattr(size, name))}
    return vars(size) | parts | {"update": described(size.update), "state": size.state and size.state()}


def _size(tree: dict[str, Any]) -> Size:
    parts: dict[str, Any] = {name: kind(**tree[name]) for name, kind in SUMS.items() if tree.get(name)}
    state = None if tree["state"] is None else partial(np.array, tree["state"])
    parts |= {"update": rebuilt(tree["update"]), "state": state}
    return Size(**tree | parts)


def tree_of(campaign: Campaign) -> dict[str, Any]:
    """Return the campaign as values for a file. Format 1 has no place for the devices here, so they are left out."""
    own = {name: value for name, value in vars(campaign).items() if name != "devices"}
    named = {"model": described(campaign.model), "update": described(campaign.update)}
    return own | named | {"sizes": [_size_tree(size) for size in campaign.sizes]}


def campaign_of(tree: dict[str, Any]) -> Campaign:
    named = {"model": lattice_model(tree["model"]), "update": rebuilt(tree["update"])}
    named |= {"sizes": tuple(map(_size, tree["sizes"])), "notes": tuple(tree["notes"])}
    return Campaign(**tree | named)
