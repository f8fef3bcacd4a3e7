"""Signs that the chains of a series are not independent samples of one process."""

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import Chains
from jaxmc.stats.summary import mean_of, variance_of

CHANCE = 1e-5  # of a false alarm, for each of these tests
SAMPLE = 2**18  # values that a test looks at
HEAD = 64  # steps that are hashed to find copies
RELEVANT = 0.05  # a smaller correlation between neighbours changes the error by under 5%
PIECES = 16  # of a pair of chains or of the ensemble, each of which is one sample of a test
GROUPS = 64  # steps are averaged down to about so many, which removes a period that all chains share
TIMES = 8  # autocorrelation times in such a piece
_WEIGHTS = np.random.default_rng(0).integers(1, 2**64, HEAD, np.uint64) | np.uint64(1)


def _copies(rows: Floats) -> list[list[int]]:
    """The groups of identical rows. Hashing a few steps from all over them leaves little to compare."""
    probes = rows[:, np.unique(np.linspace(0, rows.shape[1] - 1, HEAD).astype(int))] + 0.0
    bits = np.ascontiguousarray(probes).view(np.uint64)
    hashes = (bits ^ bits >> np.uint64(32)) @ _WEIGHTS[: probes.shape[1]]
    _, group, count = np.unique(hashes, return_inverse=True, return_counts=True)
    found: dict[int, list[int]] = {}
    for row in np.flatnonzero(count[group] > 1)[:SAMPLE].tolist():
        found.setdefault(hash((rows[row] + 0.0).tobytes()), []).append(row)
    return [same for same in found.values() if len(same) > 1]


def _log_chances(rows: Floats, others: Floats) -> Floats:
    """The log of the chance that a chain takes each of these paths, from the moves that the other chains make."""
    both = np.concatenate([rows, others])
    _, level, seen = np.unique(both, return_inverse=True, return_counts=True)
    level = level.reshape(both.shape)
    _, move, made = np.unique(level[:, :-1] * len(seen) + level[:, 1:], return_inverse=True, return_counts=True)
    own, move = level[: len(rows)], move.reshape(len(both), -1)[: len(rows)]
    # A path and its copy vouch for nothing. With no other evidence a value is as likely as it is common.
    chance = (np.maximum(made[move] - 3, 0) + seen[own[:, 1:]] / both.size) / np.maximum(seen[own[:, :-1]] - 2, 1)
    return np.asarray(np.log(chance).sum(1))


def identical(chains: Chains) -> list[int]:
    """Chains that agree all through their late half, if chance does not explain it. Copies may start apart."""
    late = chains.values[0, :, chains.values.shape[2] // 2 :]
    count, steps = late.shape
    groups = [same for same in _copies(late) if np.ptp(late[same[0]]) > 0] if count > 1 and steps > 1 else []
    if not groups:
        return []
    rows = max(2, SAMPLE // steps)
    chances = _log_chances(late[[same[0] for same in groups[:rows]], :SAMPLE], late[:rows, :SAMPLE])
    # Halving allows for a memory of more than one step, which makes paths more likely than they seem.
    unlikely = np.flatnonzero(np.log(count**2 / 2) + chances / 2 < np.log(CHANCE))
    return groups[unlikely[0]] if len(unlikely) else []


def stuck(chains: Chains, scatter: Floats) -> NDArray[np.bool_]:
    """For each component, whether some chains never move, and all others move in every piece of their length.

    Chance cannot do both, at any rate of moves. This holds even where the frozen chains are half of all, or more.
    """
    steps = chains.values.shape[2] // PIECES
    found: NDArray[np.bool_] = scatter.any(1) & ~scatter.all(1) & (steps > 1)
    for i in np.flatnonzero(found):
        moving = chains.values[i, scatter[i] > 0, : PIECES * steps]
        found[i] = np.ptp(moving.reshape(-1, steps), axis=1).all()
    return found


def _in_step(rows: Floats, tau: float) -> float:
    """The correlation of each chain with the next, step by step, where it is significant. Otherwise 0."""
    late = rows[:, rows.shape[1] // 2 :] if rows.shape[1] >= 2 * PIECES else rows
    late = late[: SAMPLE // min(late.shape[1], GROUPS), :SAMPLE]
    size = 1 << (min(late.shape[1] // GROUPS, SAMPLE * 4 // (len(late) * GROUPS)) // 2).bit_length()
    steps = min(late.shape[1] // size, 2 * GROUPS)
    pieces = int(np.clip(steps * size / (TIMES * max(tau, 0.5)), 1, min(PIECES, steps)))
    late = late[:, : steps // pieces * pieces * size].reshape(len(late), -1, size).mean(-1)
    late = late - (mean_of(late)[:, None] if steps >= PIECES else mean_of(late.ravel()))
    products = (late[1:] * late[:-1]).reshape((len(late) - 1) * pieces, -1).mean(-1) / (late**2).mean()
    t = products.mean() / np.sqrt(variance_of(products) / len(products))
    significant = 2 * scipy.special.stdtr(len(products) - 1, -abs(t)) < CHANCE
    return float(products.mean()) if significant and abs(products.mean()) > RELEVANT else 0.0


def _in_runs(means: Floats) -> bool:
    """Whether runs of neighbouring chains have means that differ more than single chains allow."""
    length = len(means) // PIECES
    if length < 4:
        return False
    runs = means[: PIECES * length].reshape(PIECES, length)
    ratio = length * variance_of(mean_of(runs)) / variance_of(runs).mean()
    return bool(scipy.special.fdtrc(PIECES - 1, PIECES * (length - 1), ratio) < CHANCE)


def neighbours_correlated(chains: Chains, means: Floats, tau: float) -> bool:
    """Whether each chain resembles the next, as the rows of a transposed array do."""
    with np.errstate(all="ignore"):
        return len(means) > 1 and (bool(_in_step(chains.values[0], tau)) or _in_runs(means))
