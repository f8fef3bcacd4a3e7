"""The runs of one lattice, as the source of its observables at any temperature."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jaxmc.models.lattice.base import LatticeModel
from jaxmc.stats.fits.reweighting import WeightedMeans
from jaxmc.stats.streaming.accumulator import Floats


class AnyReweighter(Protocol):
    group_runs: Floats  # (groups, runs): the independent measurements that the jackknife leaves out together

    def at(self, beta: float) -> WeightedMeans: ...


@dataclass(frozen=True)
class Source:
    """A lattice and the reweighter of its runs, whose means belong to the observables `names`, in that order."""

    model: LatticeModel
    reweighter: AnyReweighter
    names: Sequence[str]

    def at(self, beta: float) -> tuple[dict[str, Floats], WeightedMeans]:
        """Return each observable from all groups and then without each in turn, and how well the runs support them."""
        weighted = self.reweighter.at(beta)
        values = dict(zip(self.names, weighted.means.T, strict=True))
        with np.errstate(all="ignore"):
            for name, function in self.model._varied(beta=beta)._reweighted_functions().items():
                with suppress(KeyError):  # it needs an observable that was not recorded
                    values[name] = function(values)
        return values, weighted
