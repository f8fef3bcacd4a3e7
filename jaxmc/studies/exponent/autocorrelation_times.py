"""The equilibrium method: a pilot at each size, from the smallest up, and then measurements in turns."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from jax.tree_util import Partial

from jaxmc.arguments import one_of
from jaxmc.engine.context import Context
from jaxmc.engine.device.batch import Task
from jaxmc.engine.device.meter import Meter
from jaxmc.engine.driver import Course
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.engine.point import Point
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.replicas import read_differences
from jaxmc.stats.fits.decay import rough_time
from jaxmc.stats.fits.powers import TERMS
from jaxmc.stats.resampling.groups import group_sums, jackknife_error
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.lags import Lags
from jaxmc.stats.streaming.short_lags import ShortLags
from jaxmc.studies.exponent import longest_wave, sizes
from jaxmc.studies.exponent.campaign import Campaign, Size
from jaxmc.studies.exponent.decay_times import first_time, sweeps_in
from jaxmc.studies.exponent.method import AcrossSizes
from jaxmc.studies.exponent.scaling import drifts, omega_for
from jaxmc.studies.exponent.uncertain_point import LINEAR
from jaxmc.updates.base import Update, cluster_fraction

LAGS = 128
PER_TIME = {False: 8, True: 3}  # lags in the pilot's time, by whether the time is integrated: that has a slower tail
SHORT_LAGS = 14
FINEST = 4  # short lags in one of the others, at most
FEWEST_UPDATES = 6  # in a short lag, if the time allows: a sweep in a fixed order has modes that last a few of them
PILOT_STEPS = 32
SPAN = {True: 3.5, False: 16}  # pilot's times in the warm-up, by whether the mode is odd, which no start excites
PILOT_SHARE = 0.25  # of the time that is left, for one round of a pilot
SAMPLE_COST = 3.0  # var(ln tau) is about this many times tau over the updates of all chains
ENOUGH_SIZES = 6  # for two corrections and a level beyond them
COARSEST = 0.03  # relative error of tau that a further size must be able to reach
TURN = 1.0  # seconds
RESPONSE_ERROR = 0.015  # of ln tau at either shifted β, which gives the response to about 5%
RESPONSE_SHARE = 0.05  # of the time that is left, at most, for either


def _fraction(meter: Meter) -> list[str]:
    """The name of the fraction of the lattice in a cluster, if the update reports that."""
    return [name] if (name := cluster_fraction(meter.sources["update"])) else []


def _numbers(chains: Stretches, names: Sequence[str]) -> int:
    """The numbers that these observables take for each chain and step."""
    return sum(math.prod(chains.ensemble.meter.shapes[name]) for name in names)


def _cost(size: Size) -> float:
    """The variance that ln tau would have after a second of measuring."""
    return SAMPLE_COST * max(size.guess, 1) * size.pace / size.chains


class AutocorrelationTimes(AcrossSizes):
    """Measures the autocorrelation time at each size, in equilibrium."""

    def __init__(self, campaign: Campaign, lengths: Sequence[int] | None, context: Context) -> None:
        super().__init__(campaign, lengths, context)
        self.observable, omega = campaign.settings["observable"], omega_for(campaign)
        self.corrections = [omega * k for k in range(1, TERMS + 2)] if omega else [0.5, 1.5]
        self.thinned = not (self.observable or self.update._has_clusters())  # or all updates are measured, in bins
        self._earlier: dict[int, Floats] = {}  # the last values of each size, which pair with the next stretch
        self._short_earlier: dict[int, Floats] = {}

    def _observed(self, point: Point) -> Point:
        """With disorder, observe the difference of the two replicas, in which the sample's own means cancel."""
        if not (quenched := point.blueprint.quenched):
            return point
        differences = replace(quenched, readout=Partial(read_differences))
        return replace(point, blueprint=replace(point.blueprint, quenched=differences))

    def _candidates(self, point: Point, meter: Meter) -> list[str]:
        """The observables that may show the slowest mode: the energy if that is even, the order parameter if odd."""
        if self.observable:
            return [one_of("observable", self.observable, [n for n in meter.recordable if not meter.shapes[n]])]
        if self.waves:
            return [longest_wave.WAVE]
        if self.update._conserves():
            return [self.model._order]
        plain = "abs_magnetization" if meter.shapes.get("magnetization") else "magnetization"
        return ["energy", (plain, *point.blueprint.symmetry.odd)[-1]]

    def _extrapolated(self, length: int) -> tuple[float, float]:
        """The pilot's time and the cost at a further size, from the power that the last two suggest."""
        below = [size for size in self.campaign.sizes if size.length < length][-2:]
        if not below:
            return 0.0, 0.0
        first, last = below[0], below[-1]
        slope = np.log(max(last.guess, 1) / max(first.guess, 1)) / (np.log(last.length / first.length) or np.inf)
        ratio, slope = length / last.length, np.clip(slope, 0, 4)
        return last.guess * ratio**slope, _cost(last) * ratio ** (slope + len(self.model._geometry.lengths))

    def _pace_at(self, length: int) -> float:
        """Guess the seconds for an update at a further size, from the last one below it."""
        below = [size for size in self.running if size.length < length][-1:]
        dimension = len(self.model._geometry.lengths)
        return min((last.pace * (length / last.length) ** dimension for last in below), default=np.inf)

    def _update_for(self, length: int) -> Update:
        """The update at a further size, with settings guessed from the last one below it where that saves tuning."""
        below = [size for size in self.campaign.sizes if size.length < length and size.lags and size.lags.steps]
        if not below:
            return self.update._roughly_tuned(None, 1)
        return self.update._roughly_tuned(below[-1].update, np.ravel(sweeps_in(below[-1]))[0])

    def _coarse(self, chains: Stretches, names: Sequence[str], stride: int, stage: str) -> Course[dict[str, Floats]]:
        """A round of the pilot, with a value for each `stride` updates."""
        every, rounds = 1 if self.thinned else stride, []
        count = min(max(chains.longest(_numbers(chains, names)) // every, 1), PILOT_STEPS)
        for done in range(0, PILOT_STEPS, count):
            task = Task(min(count, PILOT_STEPS - done) * every, stride // every)
            series = yield from chains.measure(names, task, stage)
            rounds.append([series[name][:, every - 1 :: every].copy() for name in names])
        return {name: np.concatenate(own, 1) for name, own in zip(names, zip(*rounds, strict=True), strict=True)}

    def _prepared(self, size: Size, centre: float, odd: bool) -> Size:
        """Give a size the spacing of its measurements, which follows from the pilot's time, and its empty sums."""
        per_time = longest_wave.PER_TIME if self.waves else PER_TIME[bool(self.observable)]
        ensemble, lag = self.chains[size.length].ensemble, max(1, int(size.guess / per_time))
        quenched = bool(self.model._disorder)
        mixed = odd and self.thinned and not (self.waves or quenched)
        finer = min(max(lag // FEWEST_UPDATES, 1), FINEST) if mixed else 1
        lags = Lags.empty(size.chains, LAGS, 1 if self.thinned else lag, centre)
        flaw = size.update._flaw(ensemble.point.model)
        unequal = longest_wave.unequal_values(self.model) if self.update._conserves() else ""
        return replace(
            size,
            thin=lag // finer * finer // lags.bin_size,
            lags=lags,
            short_lags=ShortLags.empty(size.chains, SHORT_LAGS) if mixed else None,
            finer=finer,
            quenched=quenched,
            fractions=lags.sums if _fraction(ensemble.meter) else None,
            doubt=f"at L = {size.length}, {flaw}" if flaw else unequal,
        )

    def _piloted(self, size: Size) -> Course[Size | None]:
        """Warm the chains up, and find the slowest mode and its rough time. Return None if that would take too long."""
        chains = self.chains[size.length]
        names, ensemble = self._candidates(chains.ensemble.point, chains.ensemble.meter), chains.ensemble
        stride = max(1, round(self._extrapolated(size.length)[0] / PER_TIME[False]))
        size = replace(size, pace=min(size.pace, self._pace_at(size.length)))  # a pause can spoil the brief probe
        while PILOT_STEPS * stride * size.pace < PILOT_SHARE * self.left() or not self.campaign.sizes:
            began = time.monotonic()
            series = yield from self._coarse(chains, names, stride, f"warming up L = {size.length}")
            size = replace(size, pace=self.timed(began) / (PILOT_STEPS * stride))
            if self.context.stopped:
                break
            taus = {name: stride * rough_time(own[:, PILOT_STEPS // 4 :]) for name, own in series.items()}
            name = max(taus, key=taus.__getitem__)
            conserving = self.update._conserves() and not self.observable
            tau, odd = taus[name], conserving or name in ensemble.blueprint.symmetry.odd
            span = SPAN[odd and not self.model._disorder]  # the slowest samples need far more than the mean
            if ensemble.clock >= span * tau and (stride == 1 or tau > 2 * stride) and tau < PILOT_STEPS * stride:
                centre = float(series[name][:, PILOT_STEPS // 4 :].mean())
                return self._prepared(replace(size, watched=name, guess=tau), centre, odd)
            stride = int(np.clip(tau / 6, max(1, stride // 8), 4 * stride))
        return None

    def _open(self, length: int) -> Course[bool]:
        """Start a size or take it up again, and return whether it can be measured."""
        kept = self.size(length)
        start, update = kept.state() if kept and kept.state else None, self._update_for(length)
        size = yield from self.open(
            length, update, start, self.thinned, lambda p, m: self._candidates(p, m) + _fraction(m)
        )
        if self.context.options.out:
            self.chains[length].ensemble.idle().snapshot()()  # so that writing the file at the end compiles nothing
        if kept:
            return True
        if (piloted := (yield from self._piloted(size))) is None:
            self.close(length, "its chains would not have forgotten their start within the time limit")
            return False
        yield from self._measure(piloted, min(TURN, self.left() / 200))
        return True

    def _shifted_time(self, model: LatticeModel, size: Size) -> Course[tuple[float, float]]:
        """Measure the time at one size and another β. Return its logarithm and the error of that, or NaN."""
        other, end = self.beside(model, size), (1 - RESPONSE_SHARE) * self.left()
        logarithm = error = np.nan
        if not self.context.stopped:
            yield from other._open(size.length)
        while other.running and not self.context.stopped:
            (own,) = other.running
            times = first_time(own, self.observable)
            logarithm, error = np.log(times[0]), jackknife_error(times) / times[0]
            if error < RESPONSE_ERROR or self.left() < end:
                break
            yield from other._measure(own, min(TURN, own.seconds))
        return logarithm, error

    def _respond(self) -> Course[None]:
        """Measure d ln tau / dβ at the second size, if β is uncertain and no size has that yet."""
        statics, running = self.campaign.statics, self.running
        if not statics or len(running) != 2 or any(size.response is not None for size in self.campaign.sizes):
            return
        size = running[1]
        hot, cold = statics.shifted(self.model, size.length)
        first, first_error = yield from self._shifted_time(hot, size)
        second, second_error = yield from self._shifted_time(cold, size)
        change = np.copysign(math.hypot(second - first, first_error, second_error), second - first)  # never by luck 0
        if np.isfinite(change):
            self.keep(replace(size, response=np.array([change / (cold.beta - hot.beta)])))

    def _worth(self, length: int) -> bool:
        """Whether a further size can be measured, and lowers the error by more than its time raises it."""
        running = self.running
        if len(running) < 2:
            return self.left() > 2 * self.opening or not running
        if abs(drifts(self.campaign, [length])[0]) > LINEAR:
            return False
        (guess, cost), last = self._extrapolated(length), running[-1]
        overhead = self.opening + max(SPAN[last.watched != "energy"] * guess, PILOT_STEPS) * self._pace_at(length)
        left = self.left()
        total = left + sum(size.seconds for size in running)
        if overhead > left / 3 or cost > COARSEST**2 * (left - overhead) / 2:
            return False
        lengths, costs = [size.length for size in running], [_cost(size) for size in running]
        now = sizes.shares(lengths, np.array(costs), self.corrections)[1] / total
        then = sizes.shares([*lengths, length], np.array([*costs, cost]), self.corrections)[1] / (total - overhead)
        return len(running) < ENOUGH_SIZES or then < 0.95 * now

    def _further(self) -> Iterator[int]:
        largest = max((size.length for size in self.campaign.sizes), default=0)
        for length in (each for each in sizes.rising_lengths(self.model, self.update) if each > largest):
            if not self._worth(length):
                return
            yield length

    def _measure(self, size: Size, seconds: float) -> Course[None]:
        assert size.lags
        chains, began, every = self.chains[size.length], time.monotonic(), size.lags.bin_size
        names = list(dict.fromkeys([size.watched, *_fraction(chains.ensemble.meter)]))
        longest = chains.longest(_numbers(chains, names)) // size.finer
        steps = every * max(1, min(round(seconds / (size.pace * size.thin)), longest) // every)
        clock, task = chains.ensemble.clock, Task(steps * size.finer, size.thin // size.finer)
        series = yield from chains.measure(names, task, f"measuring L = {size.length}")
        values, length, short = series[size.watched], size.length, size.short_lags
        coarse = values[:, size.finer - 1 :: size.finer]
        lags, self._earlier[length] = size.lags.add(coarse, self._earlier.get(length))
        if short:
            short, self._short_earlier[length] = short.add(values, self._short_earlier.get(length))
        fractions = size.fractions
        if fractions is not None:
            fractions = fractions + group_sums(
                series[_fraction(chains.ensemble.meter)[0]][:, : lags.steps - size.lags.steps].sum(1), len(fractions)
            )
        spent, doubt = self.timed(began), size.doubt or chains.ensemble.doubt()
        pace = size.pace if self.context.stopped else spent / (chains.ensemble.clock - clock)
        size = replace(size, lags=lags, short_lags=short, fractions=fractions)
        self.keep(replace(size, pace=pace, seconds=size.seconds + spent, doubt=doubt))

    def course(self) -> Course[None]:
        lengths = self.lengths
        for length in lengths or [size.length for size in self.campaign.sizes]:
            if not self.context.stopped:
                yield from self._open(length)
                yield from self._respond()
        for length in () if lengths else self._further():
            if self.context.stopped or not (yield from self._open(length)):
                break
            yield from self._respond()
        while (running := self.running) and (left := self.left()) > 0 and not self.context.stopped:
            costs = np.array([_cost(size) for size in running])
            shares = sizes.shares([size.length for size in running], costs, self.corrections)[0]
            spent = np.array([size.seconds for size in running])
            owed = shares * (spent.sum() + left) - spent
            behind = int(np.argmax(owed / shares))
            yield from self._measure(running[behind], min(TURN, max(owed[behind], TURN / 10), left))
