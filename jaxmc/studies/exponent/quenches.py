"""The relaxation method: the same ordered start again and again, each time up to where the finite size would show."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmc.engine.context import Context
from jaxmc.engine.device.batch import Task
from jaxmc.engine.driver import Course
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.moments import Moments
from jaxmc.studies.exponent import sizes
from jaxmc.studies.exponent.campaign import Campaign, Size
from jaxmc.studies.exponent.method import AcrossSizes
from jaxmc.studies.exponent.scaling import FEWEST_QUENCHES, FINITE_SIZE
from jaxmc.studies.exponent.uncertain_point import MeasuredStatics
from jaxmc.updates.base import Update

LENGTHS = {2: 80, 3: 40}  # by dimension, for a minute
EARLIEST = 6  # updates; before that the corrections are no series in 1/t, and fits take them for one
SHORTEST = 4 * EARLIEST
TIMES = 7  # that are kept, at least; a longer quench has two for each doubling
QUENCHES = 4096  # that the time limit should leave room for
RESPONSE_QUENCHES = 1024  # at either shifted β, which gives the response to about 5%
RESPONSE_SHARE = 0.05  # of the time that is left, after which fewer of them do
MARGIN = 0.95  # of the limit on the finite size, at which the pilot ends; it sees that through noise


def check_relaxation(
    model: LatticeModel, update: Update, observable: str | None, statics: MeasuredStatics | None
) -> None:
    instead = "use method='equilibrium'"
    if observable is not None:
        raise ValueError(f"observable does not apply to relaxation, which follows the order parameter: {instead}")
    if update._has_clusters():
        raise ValueError(f"method: under a cluster update the order does not decay as a power of the time: {instead}")
    if update._conserves():
        raise ValueError(f"method: this update only exchanges spins, so an ordered start does not decay: {instead}")
    if model._glassy:
        raise ValueError(f"method: a glass has no ordered start whose decay would give z: {instead}")
    if not model._geometry.periodic:
        raise ValueError(
            f"method: relaxation needs periodic boundaries, since the order decays faster at any other: {instead}"
        )
    if statics is None and model._statics().beta_over_nu is None:
        raise ValueError(
            f"method: relaxation needs beta/nu, which is not known for {model!r}: give the result of critical_point "
            f"in its place, or {instead}"
        )
    if statics and statics.beta_over_nu <= 0:
        raise ValueError(f"method: relaxation needs a positive beta/nu, not {statics.beta_over_nu:.3g}: {instead}")


class Quenches(AcrossSizes):
    """Measures the decay of the order parameter after an ordered start."""

    def __init__(self, campaign: Campaign, lengths: Sequence[int] | None, context: Context) -> None:
        super().__init__(campaign, lengths, context)
        _, self.name, self.unit = self.model._quench()

    def _default_length(self) -> int:
        """Choose the length by the time limit. A longer run reaches later times, where the corrections are small."""
        wanted = LENGTHS[len(self.model._geometry.lengths)] * np.clip(self.left() / 60, 1 / 64, 64) ** (1 / 6)
        step = np.lcm(sizes.period(self.model, self.campaign.update), 4)
        return int(step * max(round(wanted / step), 1))

    def _series(self, chains: Stretches, steps: int, thin: int, stage: str) -> Course[Floats]:
        return (yield from chains.measure([self.name], Task(steps, thin), stage))[self.name] / self.unit

    def _last_time(self, size: Size, seconds: float) -> Course[tuple[int, bool]]:
        """Find the last time of a quench, and whether it is the finite size that sets it."""
        chains, thin, times, spreads = self.chains[size.length], 1, list[int](), list[float]()
        affordable = max(seconds * size.chains / (size.pace * max(QUENCHES, 8 * size.chains)), SHORTEST)
        while chains.ensemble.clock < affordable and not self.context.stopped:
            series = yield from self._series(chains, 16, thin, f"trying L = {size.length}")
            times += [chains.ensemble.origin + thin * (i + 1) for i in range(series.shape[1])]
            spreads += (
                chains.ensemble.blueprint.replicas * series.var(0) / np.maximum(series.mean(0), 1e-9) ** 2
            ).tolist()
            if (shows := np.flatnonzero(np.array(spreads) > MARGIN * FINITE_SIZE)).size:
                return times[shows[0]] - 1, True
            thin = max(1, chains.ensemble.clock // 32)
        return int(affordable), False

    def _open(self, length: int, seconds: float, chosen: bool) -> Course[None]:
        """Start a size or take it up again. Unless the user has `chosen` it, a length that is too small is doubled."""
        model = sizes.resized(self.model, length)
        size = yield from self.open(length, self.update, model._quench()[0], True, lambda *_: [self.name])
        if size.moments:
            return
        last, finite = yield from self._last_time(size, seconds)
        if finite and last < SHORTEST and not chosen:
            del self.chains[length]
            yield from self._open(2 * length, seconds, chosen)
            return
        if finite and last < SHORTEST:
            raise ValueError(
                f"sizes: at L = {length} the finite size shows after {last + 1} updates, and a fit needs {SHORTEST} "
                "before that: use a larger size"
            )
        if self.context.stopped:
            self.close(length, "the run ended before its first quench")
            return
        thin = max(1, min(last // SHORTEST, 3), last // 64)
        first, count = -(-EARLIEST // thin), max(TIMES, round(2 * np.log2(last / max(EARLIEST, thin))) + 1)
        steps = np.unique(np.rint(np.geomspace(first, last // thin, count)).astype(int))
        self.keep(replace(size, watched=self.name, thin=thin, steps=steps, moments=Moments.empty(len(steps))))

    def _quench(self, size: Size) -> Course[None]:
        assert size.moments
        assert size.steps is not None
        chains, began = self.chains[size.length], time.monotonic()
        chains.restart()
        series = yield from self._series(chains, int(size.steps[-1]), size.thin, f"relaxing L = {size.length}")
        moments = size.moments.add(series[:, size.steps - 1]) if series.shape[1] == size.steps[-1] else size.moments
        seconds, doubt = size.seconds + self.timed(began), size.doubt or chains.ensemble.doubt()
        self.keep(replace(size, moments=moments, seconds=seconds, doubt=doubt))

    def _shifted_order(self, model: LatticeModel, size: Size) -> Course[Floats]:
        """Return the order parameter at the times of one size and another β, or NaN if the run ends first."""
        assert size.steps is not None
        other, end = self.beside(model, size), (1 - RESPONSE_SHARE / len(self.running)) * self.left()
        moments, start = Moments.empty(len(size.steps)), sizes.resized(model, size.length)._quench()[0]
        if not self.context.stopped:
            yield from other.open(size.length, size.update, start, True, lambda *_: [self.name])
        while not self.context.stopped:
            yield from other._quench(replace(size, moments=moments))
            moments = other.running[0].moments or moments
            if moments.count >= (RESPONSE_QUENCHES if self.left() > end else FEWEST_QUENCHES):
                return moments.mean
        return np.full(len(size.steps), np.nan)

    def _respond(self, size: Size, statics: MeasuredStatics) -> Course[None]:
        """Measure d ln m / dβ at each time of a size."""
        reached = size.length * FINITE_SIZE ** (1 / len(self.model._geometry.lengths))
        hot, cold = statics.shifted(self.model, reached)
        first, second = (yield from self._shifted_order(hot, size)), (yield from self._shifted_order(cold, size))
        if np.isfinite(change := 2 * (second - first) / (second + first)).all():
            self.keep(replace(size, response=change / (cold.beta - hot.beta)))

    def course(self) -> Course[None]:
        lengths = self.lengths or [size.length for size in self.campaign.sizes] or [self._default_length()]
        share = self.left() / len(lengths)
        for length in lengths:
            if not self.context.stopped:
                yield from self._open(length, share, bool(self.lengths))
        for size in self.running:
            if (statics := self.campaign.statics) and size.response is None:
                yield from self._respond(size, statics)
        while not self.context.stopped and (running := self.running):
            yield from self._quench(min(running, key=lambda size: size.seconds))
