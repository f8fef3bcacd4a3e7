"""Learning the weights that make the histogram of the energy flat.

All walkers feed one histogram of their moves from level to level. By detailed balance, the rates of a move and of its
reverse give the ratio of two levels' numbers of states (Wang, Tay and Swendsen, 1999). Unlike the visits themselves,
that holds long before the walkers have spread over the spectrum.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from jaxmc.models.lattice.spectrum import Spectrum
from jaxmc.stats.streaming.accumulator import Floats

FEWEST_VISITS = 4  # of a level in one round, for its moves to count
# A pair of levels whose weight has faded below this is dropped. A poor first estimate can keep walkers from a level,
# and they would then never correct it.
FAINTEST = 1e-3


@dataclass(frozen=True)
class Weights:
    """Estimates of the difference of ln g, for pairs of levels."""

    pairs: Any  # the lower level times the number of levels, plus the higher; rising
    differences: Floats
    trust: Floats  # the inverse variance of each

    @classmethod
    def empty(cls) -> "Weights":
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))

    def added(self, levels: Any, entropy: Floats, kept: float) -> "Weights":
        """Add the moves of (walkers, steps) levels under the weight exp(-entropy). Older ones are `kept` in part."""
        count, before, after = len(entropy), levels[:, :-1].ravel(), levels[:, 1:].ravel()
        visits = np.bincount(before, minlength=count)
        moves = scipy.sparse.coo_array((np.ones(len(before)), (before, after)), (count, count)).tocsr()
        up, down = scipy.sparse.triu(moves, 1).tocsr(), scipy.sparse.triu(moves.T, 1).tocsr()
        low, high = (up + down).nonzero()
        usable = np.minimum(visits[low], visits[high]) >= FEWEST_VISITS
        if not usable.any():
            return self
        low, high = low[usable].astype(np.int64), high[usable].astype(np.int64)
        rising, falling = up[low, high], down[low, high]
        # Given their sum, the moves in one direction are binomial. So one step of Newton's method on the logistic
        # likelihood is free of the bias that the logarithm of a ratio of small counts has.
        share, moved = visits[low] / (visits[low] + visits[high]), rising + falling
        trust = moved * share * (1 - share)
        differences = np.clip((rising - moved * share) / trust, -5, 5) + entropy[high] - entropy[low]
        held = kept * self.trust >= FAINTEST
        pairs, places = np.unique(np.concatenate([self.pairs[held], low * count + high]), return_inverse=True)
        trust = np.concatenate([kept * self.trust[held], trust])
        sums = np.bincount(places, trust * np.concatenate([self.differences[held], differences]))
        pooled = np.bincount(places, trust).astype(float)
        return Weights(pairs, sums / pooled, pooled)

    def solved(self, count: int) -> tuple[Any, Floats]:
        """Return the levels that the moves connect, and their ln g up to a constant, by least squares."""
        known, ends = np.unique(np.divmod(self.pairs, count), return_inverse=True)
        (low, high), size = ends.reshape(2, -1), len(known)
        if not size:
            return known, np.zeros(0)
        links = scipy.sparse.coo_array((self.trust, (low, high)), (size, size)).tocsr()
        parts = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        pull = self.trust * self.differences
        pulls = np.bincount(high, pull, size) - np.bincount(low, pull, size)
        own = np.flatnonzero(parts == np.bincount(parts).argmax())  # the largest connected set of levels
        laplacian = scipy.sparse.csgraph.laplacian(links + links.T).tocsr()[own[1:]][:, own[1:]]
        solution = scipy.sparse.linalg.spsolve(laplacian.tocsc(), pulls[own[1:]], permc_spec="NATURAL")
        return known[own], np.append(0, solution)


def on_all_levels(known: Any, log_g: Floats, spectrum: Spectrum) -> Floats:
    """Fill ln g in between the known levels, and continue it beyond them in straight lines, which draw walkers on."""
    levels = np.arange(spectrum.levels)
    if len(known) < 2:
        return np.zeros(len(levels))
    reach = min(spectrum.scatter, known[-1] - known[0])
    inner = np.interp([known[0] + reach, known[-1] - reach], known, log_g)
    below, above = np.minimum(levels - known[0], 0), np.maximum(levels - known[-1], 0)
    beyond = (below * max(inner[0] - log_g[0], 0) - above * max(inner[1] - log_g[-1], 0)) / reach
    entropy: Floats = np.interp(levels, known, log_g) + beyond
    return entropy


def slopes_of(entropy: Floats, spectrum: Spectrum) -> Floats:
    """Return the microcanonical β of each level, in units of the levels, without the comb of the lowest ones."""
    slopes: Floats = scipy.ndimage.gaussian_filter1d(np.gradient(entropy), max(spectrum.scatter / 3, 2), mode="nearest")
    return slopes
