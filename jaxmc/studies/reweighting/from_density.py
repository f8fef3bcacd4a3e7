"""Observables at any temperature, from a density of states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from jaxmc.results import table
from jaxmc.results.frames import columns_of
from jaxmc.results.report import frame_of
from jaxmc.stats.estimate import Estimate, concatenated, fitted
from jaxmc.stats.fits.reweighting import EDGE_WEIGHT, WeightedMeans
from jaxmc.stats.resampling.groups import jackknife_error
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import Doubt, Kind, doubted, serious, where
from jaxmc.studies.density.result import DensityOfStates
from jaxmc.studies.reweighting.result import Reweighted
from jaxmc.studies.reweighting.source import Source
from jaxmc.studies.reweighting.two_phases import two_phases_of

DISTRIBUTION = "energy_distribution"


class LevelReweighter:
    """Gives the means, ln Z and the entropy at any β."""

    def __init__(self, density: DensityOfStates) -> None:
        self._density, means = density, density._level_means()
        self._means, self.names = np.stack(list(means.values()), -1), [*means, "log_z", "entropy"]
        self.group_runs = np.ones((density._dof + 1, 1))

    def chances(self, beta: float) -> tuple[Floats, Floats]:
        """Return the chance of each level, and ln Z per site, from all groups and then without each in turn."""
        density, sites = self._density, self._density.model._geometry.sites
        logarithms = density._log_g - beta * (density.energy - density.energy[0])
        total = scipy.special.logsumexp(logarithms, 1)
        return np.exp(logarithms - total[:, None]), (total - beta * density.energy[0]) / sites

    def at(self, beta: float) -> WeightedMeans:
        density, (chances, log_z) = self._density, self.chances(beta)
        means = np.einsum("gl,glo->go", chances, self._means)
        covered = chances[0] @ doubted(density.log_g._doubt) < EDGE_WEIGHT
        whole = np.column_stack([means, log_z, log_z + beta * means[:, 0]])
        return WeightedMeans(whole, density.round_trips * density.chains, np.ones(1), bool(covered), np.zeros(0, bool))


class FromDensity(Reweighted):
    """The observables from a density of states, with `log_z` and `entropy`, per site, and `energy_distribution`.

    Attributes:
        energy: The levels of the whole H, which are the second axis of that distribution.
        transition: If the energy has two peaks at some temperature, the point of their equal weights, the latent heat
            and the barrier. Otherwise None.
        samples: The round trips of all walkers.
    """

    def __init__(self, density: DensityOfStates, betas: Sequence[float]) -> None:
        if not density._walk.sums:
            raise ValueError(f"this density of states has no measurements yet: {density.reason}")
        reweighter, model = LevelReweighter(density), density.model
        source, rows = Source(model, reweighter, reweighter.names), list[dict[str, Estimate]]()
        for beta in betas:
            (values, weighted), chances = source.at(beta), reweighter.chances(beta)[0]
            doubt = None if weighted.covered else serious(density.log_g._doubt)
            rows.append({})
            for name, each in (values | {DISTRIBUTION: chances}).items():
                error = jackknife_error(each)
                own = where((error > 0) | (beta == 0), None, Doubt(Kind.CONSTANT))
                own = where(doubted(density.log_g._doubt), Doubt(Kind.FEW_COUNTS), own) if name == DISTRIBUTION else own
                rows[-1][name] = fitted([each[0]], error, density._dof, doubt or own)
        outline = model._outline()
        names = dict.fromkeys(name for name in (*outline.order, *rows[0]) if name in rows[0])
        columns = {name: concatenated([row[name] for row in rows]) for name in names}
        models, hidden = [model._varied(beta=beta) for beta in betas], (*outline.moments, "magnetization", DISTRIBUTION)
        super().__init__(models, columns, [weighted.samples] * len(betas), hidden, [source])
        self.energy, self.transition = density.energy, two_phases_of(density)

    def to_pandas(self) -> Any:
        """Return a row for each temperature, as for reweighted runs. The distribution is left out."""
        numbers = {name: estimate for name, estimate in self.items() if name != DISTRIBUTION}
        return frame_of("point", columns_of(self._facts()) | {"samples": self.samples}, numbers)

    def _document(self) -> dict[str, Any]:
        return super()._document() | {
            "energy": self.energy,
            "transition": self.transition and self.transition._document(),
        }

    def _tables(self) -> list[table.PrintedTable]:
        return [*super()._tables(), *(self.transition._tables() if self.transition else [])]
