"""The cluster updates of Swendsen and Wang, of Wolff, and of Houdayer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.arguments import set_fields, whole_number
from jaxmc.models.base import Model
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.rng import MAX_INDEX
from jaxmc.updates.base import CALM_ROUNDS, MAX_ROUNDS, PILOT_CHAINS, Tuning, TuningRound, Update
from jaxmc.updates.local import LatticeUpdate, check_addresses, kept_parity

PILOT_SPINS = 2**18  # in Wolff's pilot, which on a large lattice has fewer chains
MAX_SLOTS = 32  # bonds of a site, each of which takes a bit of one word


def _checked_slots(model: LatticeModel) -> int:
    """Return the most bonds that a site has, and refuse a model with more than a cluster kernel takes."""
    slots = len(model._geometry.slots) if model._regular else int(model._graph._degrees.max())
    if slots > MAX_SLOTS:
        raise ValueError(
            f"update: clusters take at most {MAX_SLOTS} bonds at a site, not {slots:,}; use a local update"
        )
    return slots


@dataclass(frozen=True)
class SwendsenWang(LatticeUpdate):
    """The whole lattice is cut into clusters, and each gets a random state."""

    _makes_clusters = True

    def _completed(self, model: LatticeModel, blueprint: Blueprint) -> Update:
        model._check_clusters(type(self).__name__)
        check_addresses(model, _checked_slots(model), "bonds at each")
        return self

    def _missed_states(self, model: LatticeModel) -> str:
        return model._cluster_flaw()


@dataclass(frozen=True)
class Wolff(LatticeUpdate):
    """Clusters are grown from random sites, one after the other, and each changes its state.

    Args:
        clusters: How many in one update. By default as many as flip about N spins, chosen before the warm-up.
    """

    _makes_clusters = _varies_in_work = True
    _tunable = ("clusters",)

    clusters: int | None = None

    def __post_init__(self) -> None:
        if self.clusters is not None:
            set_fields(self, clusters=whole_number("clusters", self.clusters, 1, 2**31))

    def _completed(self, model: LatticeModel, blueprint: Blueprint) -> Update:
        model._check_clusters(type(self).__name__)
        _checked_slots(model)
        check_addresses(model, self.clusters or 1, "clusters")
        return self

    def _missed_states(self, model: LatticeModel) -> str:
        return model._cluster_flaw() or kept_parity(model)

    def _sweeps(self, cluster_fraction: Any) -> Any:
        return self.clusters * cluster_fraction if self.clusters else math.nan

    def _pilot(self, model: Model, blueprint: Blueprint) -> tuple[Blueprint, int]:
        """The pilot has the model's own start.

        From a random one the clusters would be tiny at first and then grow, so that a number chosen for the former
        could take hours.
        """
        chains = min(max(PILOT_SPINS // blueprint.configuration.size, 4), PILOT_CHAINS)
        return model._blueprint(None if blueprint.hamiltonian is None else "ordered"), chains

    def _guess(self) -> Update:
        return Wolff(1)

    def _tuning(self, blueprint: Blueprint) -> Tuning:
        """Take as many clusters as flip N spins on average, once their size has stopped falling."""
        sites = math.prod(blueprint.hamiltonian.shape) if blueprint.hamiltonian else blueprint.configuration.size
        clusters, calm = 1, [float(sites)]
        for _ in range(MAX_ROUNDS):
            size = (yield TuningRound(Wolff(clusters), 8, "cluster_size")).mean
            calm = [*calm, size] if size > 0.8 * np.mean(calm) and size * clusters > sites / 2 else [size]
            wanted = min(max(round(sites / np.mean(calm[1:] or calm)), 1), MAX_INDEX // sites)
            clusters = min(wanted, 4 * clusters)
            if len(calm) > CALM_ROUNDS or clusters == MAX_INDEX // sites:
                break
        return Wolff(clusters)

    def _roughly_tuned(self, smaller: Update | None, sweeps: float) -> Update:
        """The chain is the same for any number of clusters, so half a sweep's worth serves without a pilot."""
        if self.clusters is not None:
            return self
        return Wolff(max(1, round(0.5 * (smaller.clusters or 1) / sweeps)) if isinstance(smaller, Wolff) else 1)


@dataclass(frozen=True)
class Houdayer(LatticeUpdate):
    """The two replicas of a disordered sample exchange clusters of the sites at which they differ.

    It keeps the sum of their energies, so it needs a local update beside it, in a `Cycle`. It pays in two dimensions.
    """

    _joins_replicas = True

    @classmethod
    def _fits(cls, model: Any, blueprint: Blueprint) -> bool:
        return super()._fits(model, blueprint) and bool(model._values and model._disorder)

    def _completed(self, model: LatticeModel, blueprint: Blueprint) -> Update:
        _checked_slots(model)
        return self

    def _missed_states(self, model: LatticeModel) -> str:
        return "Houdayer's exchange alone keeps the replicas' total energy: put HeatBath() with it in a Cycle"
