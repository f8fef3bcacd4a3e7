"""The jackknife over groups of chains, for what is too large to keep chain by chain."""

from typing import Any

import numpy as np

from jaxmc.stats.accumulator import Floats

GROUPS = 256  # the error of an error is then under 5%


def members_of(chains: int) -> Any:
    """The number of chains in each group. They differ by one at most."""
    groups = min(chains, GROUPS)
    return np.diff(np.arange(groups + 1) * chains // groups)


def group_sums(values: Floats, groups: int) -> Floats:
    """(chains, ...) -> (groups, ...)."""
    if len(values) % groups == 0:  # several times faster
        even: Floats = values.reshape(groups, -1, *values.shape[1:]).sum(1)
        return even
    return np.add.reduceat(values, np.arange(groups) * len(values) // groups)


def without_each(sums: Floats) -> Floats:
    """(groups, ...) -> (1 + groups, ...): the sum over all groups, and then without each in turn."""
    total = sums.sum(0)
    return np.concatenate([total[None], total - sums])


def leaving_out(sums: Floats, members: Any) -> Floats:
    """(groups, ...) sums -> (1 + groups, ...) means: over all chains, and then without each group in turn."""
    means: Floats = without_each(sums) / without_each(members).reshape(-1, *[1] * (sums.ndim - 1))
    return means


def jackknife_error(values: Floats) -> Any:
    """Of a function of the means from `leaving_out`."""
    return np.sqrt((len(values) - 2) * np.var(values[1:], axis=0))
