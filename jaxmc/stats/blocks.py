"""Chains cut into blocks of neighbouring steps, which stand in for independent samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.arguments import whole_number
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import Chains, Counts
from jaxmc.stats.errors import MIN_DOF, too_few_dof
from jaxmc.stats.tau import memory
from jaxmc.stats.verdict import Judged

AMPLE = 50  # autocorrelation times in a block that leave its error under 1% short
FEWEST = 24  # blocks, when their size is chosen
TOLERATED = 1.2  # the factor by which blocks may demonstrably misjudge the variance: 10% in the error
CERTAIN = 3.0  # error bars that make it demonstrable

CHAINS = "chains"


def spaced(chains: Chains, counts: Counts, size: int) -> Counts:
    """In the joined chains, so many places in each, `size` apart from its start on."""
    places = np.full(counts.sum(), size)
    places[np.cumsum(counts) - counts] = np.append(0, chains.lengths[:-1] - size * (counts[:-1] - 1))
    return np.cumsum(places, out=places)


@dataclass(frozen=True)
class Blocks:
    starts: Counts  # in the chains, joined end to end
    size: int | str  # steps, or CHAINS

    @classmethod
    def of(cls, chains: Chains, size: int | str) -> "Blocks":
        """Steps left over at the end of a chain join its last block, so that every value counts."""
        if isinstance(size, str):
            return cls(chains.starts, size)
        counts = np.maximum(chains.lengths // size, 1)
        return cls(spaced(chains, counts, size), size)

    @classmethod
    def counted(cls, chains: Chains, count: int) -> "Blocks":
        """So many in all, as equal as can be."""
        return cls(np.arange(count) * chains.total // count, chains.total // count)

    def sums(self, joined: Floats, some: slice = slice(None)) -> Floats:
        """(components, values) -> (components, blocks), for some neighbouring blocks."""
        starts, following = self.starts[some], self.starts[some.stop or len(self.starts) :]
        return np.add.reduceat(joined[:, : following[0] if len(following) else None], starts, axis=1)


def checked_size(block: Any, chains: Chains) -> int | str | None:
    if isinstance(block, str) and block != CHAINS:
        raise ValueError(f'block must be a number of steps, "chains", a list of those or None, not {block!r}')
    if block is None or isinstance(block, str):
        return block
    return whole_number("block", block, 1, int(chains.lengths.max()))


def automatic_size(chains: Chains, judged: Judged) -> int | str:
    """Whole chains where the verdict takes their spread. Otherwise blocks as long as its cosines, or ample."""
    errors = judged.errors
    moving = errors.error > 0
    if len(chains.lengths) > 1 and not errors.binned[moving].all():
        return CHAINS
    with np.errstate(all="ignore"):
        tau = errors.error**2 * chains.total / (2 * judged.summary.variances[0])
        wanted = np.fmax(chains.total / (errors.dof + 1), AMPLE * memory(tau))[moving].max(initial=1)
    longest = int(chains.lengths.max())
    pieces = max(longest // min(wanted, longest), -(-FEWEST * longest // chains.total))
    return CHAINS if pieces == 1 and len(chains.lengths) > 1 else max(1, longest // int(pieces))


def effective_dof(shares: Floats) -> int:
    """Of a variance from blocks that hold these shares of the weight. For equal blocks it is one less than they."""
    return int(1 / (shares @ shares) + 0.5) - 1


def objections(blocks: Blocks, variance: Floats, dof: int, judged: Judged) -> Any:
    """For each component, why these blocks cannot give its error, or "". They give it this `variance`."""
    if dof < MIN_DOF:
        advice = "run more chains" if blocks.size == CHAINS else "use shorter blocks, or run more steps"
        return np.full(len(variance), too_few_dof(dof, advice), object)
    summary, errors, times = judged.summary, judged.errors, judged.times
    with np.errstate(all="ignore"):
        resolved = np.isfinite(times.tau)
        truth = np.where(resolved, 2 * times.tau * summary.variances[0] / summary.values, errors.error**2)
        noise = np.hypot(np.where(resolved, times.error / times.tau, np.sqrt(2 / errors.dof)), np.sqrt(2 / dof))
        wrong = np.abs(np.log(variance / truth)) > np.maximum(np.log(TOLERATED), CERTAIN * noise)
    reason = f"blocks of {blocks.size} are too short for the correlations of the series: use longer ones"
    return np.where(wrong & (blocks.size != CHAINS), reason, "").astype(object)
