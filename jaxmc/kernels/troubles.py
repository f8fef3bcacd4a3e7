"""Signs that an update cannot follow a density everywhere: stalls, divergences and gradients that are not finite.

Each marks a region that chains seldom enter or leave, such as the neck of a funnel. Most of its weight is then missing
from every mean, although the chains agree with each other. What can be seen is the region's edge, so each sign becomes
a rough share of the density that is missed, and is a fault where that share is large against the error bar.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

LONG_STALL = 100  # rejections in a row that are worth a note
UNUSUAL = 5  # a stall is unusual once it is so many times as long as the mean acceptance explains in a whole run
STALLED_LIMIT = 0.1  # the share of updates in unusual stalls, times √ess, from which they hide an error bar or more
FAILED_LIMIT = 0.3  # failed trajectories over √ess, from which they hide an error bar or more
RESHAPE = "reparametrise the model so that its scales do not vary from place to place (non-centre a hierarchy)"


class Counts(NamedTuple):
    """What has gone wrong in each chain since the measurements began."""

    stall: Any  # the rejections since its last acceptance
    longest_stall: Any
    divergences: Any  # trajectories whose energy exploded
    bad_gradients: Any  # trajectories that met a gradient of NaN or infinity where the density was finite

    @classmethod
    def zeros(cls, chains: int) -> "Counts":
        return cls(*[jnp.zeros(chains, np.uint32)] * 4)

    def after(self, accepted: Array) -> "Counts":
        """Count one more proposal."""
        stall = jnp.where(accepted, np.uint32(0), self.stall + np.uint32(1))
        return self._replace(stall=stall, longest_stall=jnp.maximum(self.longest_stall, stall))


@dataclass(frozen=True)
class Troubles:
    """What one update has counted in all chains, over `updates` updates of each."""

    counts: Counts
    updates: int

    def _failures(self) -> tuple[int, int]:
        """The number of trajectories that diverged, and of those that met a gradient that is not finite."""
        return int(self.counts.divergences.sum(dtype=np.int64)), int(self.counts.bad_gradients.sum(dtype=np.int64))

    def _stalled_share(self) -> float:
        """The share of all updates that chains spent in unusual stalls.

        At one rate of acceptance, the longest stall of a chain grows as the logarithm of the updates. So the median
        chain shows that rate, and with it the longest stall that chance allows among all chains.
        """
        longest = self.counts.longest_stall.astype(float)
        total = len(longest) * self.updates
        usual = max(np.median(longest), 1) * np.log(total + 1) / np.log(self.updates + 1)
        return float(longest[longest > UNUSUAL * usual].sum() / total)

    def notes(self) -> list[str]:
        """A line for each kind of trouble that was seen."""
        longest, chains = self.counts.longest_stall, len(self.counts.stall)
        diverged, broken = self._failures()
        stalled, of_all = np.count_nonzero(longest >= LONG_STALL), f"of {chains * self.updates:,} trajectories"
        lines = {
            f"{stalled:,} of {chains:,} chains stalled for {LONG_STALL} to {longest.max():,} updates": stalled,
            f"{diverged:,} {of_all} diverged": diverged,
            f"{broken:,} {of_all} met a gradient that is not finite": broken,
        }
        return [line for line, count in lines.items() if count]

    def doubt(self, ess: float) -> str:
        """Why means of this effective sample size cannot be trusted, if they cannot."""
        diverged, broken = self._failures()
        if broken > FAILED_LIMIT * np.sqrt(ess):
            return (
                "the gradient of log_density is NaN or infinite where the density is not, so no chain can go there: "
                "make both branches of each jnp.where finite for every x, or use RandomWalk()"
            )
        if diverged > FAILED_LIMIT * np.sqrt(ess):
            return (
                f"trajectories diverged, so the chains miss where the density is narrow: lower step_size, or {RESHAPE}"
            )
        if self._stalled_share() * np.sqrt(ess) > STALLED_LIMIT:
            return (
                f"chains stalled for up to {self.counts.longest_stall.max():,} updates, so they miss where the density "
                f"is narrow: {RESHAPE}, or add an update with far shorter steps in a Cycle"
            )
        return ""


def common_doubt(parts: Sequence[Troubles], ess: float) -> str:
    """The doubt about a whole update. One part that has no trouble reaches what the others miss."""
    doubts = [part.doubt(ess) for part in parts]
    return doubts[0] if doubts and all(doubts) else ""
