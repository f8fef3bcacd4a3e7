"""Walking through the parts of a `Cycle` or a `Mixture`, which may nest."""

from collections.abc import Callable

from jaxmc.updates.rules import Cycle, HeatBath, Metropolis, Mixture, SwendsenWang, Update, Wolff


def leaves(update: Update) -> list[Update]:
    """The plain updates in it, in order."""
    if isinstance(update, Cycle | Mixture):
        return [leaf for part in update.updates for leaf in leaves(part)]
    return [update]


def has_clusters(update: Update) -> bool:
    return any(isinstance(leaf, SwendsenWang | Wolff) for leaf in leaves(update))


def mapped(update: Update, change: Callable[[Update], Update]) -> Update:
    """With each plain update changed."""
    if not isinstance(update, Cycle | Mixture):
        return change(update)
    parts = (mapped(part, change) for part in update.updates)
    return Mixture(*parts, weights=update.weights) if isinstance(update, Mixture) else Cycle(*parts)


def shares(update: Cycle | Mixture) -> list[float]:
    """How often each part is made in one update."""
    if isinstance(update, Cycle):
        return [1.0] * len(update.updates)
    relative = [weight / max(update.weights) for weight in update.weights]
    return [each / sum(relative) for each in relative]


def sweeps(update: Update, cluster_fraction: float) -> float:
    """Spins visited in one update, over the number of sites. It is NaN unless all parts are lattice updates."""
    if isinstance(update, Cycle | Mixture):
        parts = zip(shares(update), update.updates, strict=True)
        return sum(share * sweeps(part, cluster_fraction) for share, part in parts)
    if isinstance(update, Wolff) and update.clusters:
        return update.clusters * cluster_fraction
    return 1.0 if isinstance(update, Metropolis | HeatBath | SwendsenWang) else float("nan")
