"""The equilibrium method: a pilot at each size, from the smallest up, and then measurements in turns."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxmc.arguments import one_of
from jaxmc.engine.runner import Runner
from jaxmc.results.campaign import Size
from jaxmc.results.scaling import omega_for, sweeps_in
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.decay import rough_time
from jaxmc.stats.groups import group_sums
from jaxmc.stats.lags import Lags
from jaxmc.stats.powers import ladders_for
from jaxmc.studies import sizes
from jaxmc.studies.bench import Bench
from jaxmc.updates import Update, Wolff, parts
from jaxmc.updates.soundness import flaw

LAGS = 128
PER_TIME = {False: 8, True: 3}  # lags in the pilot's time, by whether the time is integrated: that has a slower tail
PILOT_STEPS = 32
SPAN = {True: 3.5, False: 16}  # pilot's times in the warm-up, by whether the mode is odd, which no start excites
PILOT_SHARE = 0.25  # of the time that is left, for one round of a pilot
SAMPLE_COST = 3.0  # var(ln tau) is about this many times tau over the updates of all chains
ENOUGH_SIZES = 6  # for two corrections and a level beyond them
COARSEST = 0.03  # relative error of tau that a further size must be able to reach
TURN = 1.0  # seconds


def _fraction(runner: Runner) -> list[str]:
    """The name of the fraction of the lattice in a cluster, if the update has that."""
    return [name for name in runner.ensemble.meter.recordable if name.startswith("improved_")][:1]


def _cost(size: Size) -> float:
    """var(ln tau) after a second."""
    return SAMPLE_COST * max(size.guess, 1) * size.pace / size.chains


class Equilibrium:
    def __init__(self, bench: Bench) -> None:
        self.bench, self.observable = bench, bench.campaign.settings["observable"]
        self.model, self.update = bench.campaign.model, bench.campaign.update
        omega = omega_for(bench.campaign)
        self.corrections = ladders_for(omega)[0] if omega else (0.5,)
        self.thinned = not (self.observable or parts.has_clusters(self.update))  # or all updates are measured, in bins
        self._earlier: dict[int, Floats] = {}

    @property
    def running(self) -> list[Size]:
        return [size for size in self.bench.campaign.sizes if size.length in self.bench.runners]

    def _candidates(self, runner: Runner) -> list[str]:
        """The slowest mode is either even, and shows in the energy, or odd, and shows in the order parameter."""
        meter = runner.ensemble.meter
        if self.observable:
            return [one_of("observable", self.observable, [n for n in meter.recordable if not meter.shapes[n]])]
        return ["energy", ("magnetization", *runner.ensemble.blueprint.odd)[-1]]

    def _extrapolated(self, length: int) -> tuple[float, float]:
        """The pilot's time and the cost at a further size, from the power that the last two suggest."""
        below = [size for size in self.bench.campaign.sizes if size.length < length][-2:]
        if not below:
            return 0.0, 0.0
        first, last = below[0], below[-1]
        slope = np.log(max(last.guess, 1) / max(first.guess, 1)) / (np.log(last.length / first.length) or np.inf)
        ratio, slope = length / last.length, np.clip(slope, 0, 4)
        return last.guess * ratio**slope, _cost(last) * ratio ** (slope + len(self.model._geometry.lengths))

    def _pace_at(self, length: int) -> float:
        """Seconds for an update at a further size, from the last one below it."""
        below = [size for size in self.running if size.length < length][-1:]
        dimension = len(self.model._geometry.lengths)
        return min((last.pace * (length / last.length) ** dimension for last in below), default=np.inf)

    def _update_for(self, length: int) -> Update:
        """Wolff's chain is the same for any number of clusters, so a rough one saves tuning: half a sweep's worth."""
        if self.update != Wolff():
            return self.update
        below = [size for size in self.bench.campaign.sizes if size.length < length and size.lags and size.lags.steps]
        if not below or not isinstance(last := below[-1].update, Wolff):
            return Wolff(1)
        return Wolff(max(1, round(0.5 * (last.clusters or 1) / sweeps_in(below[-1])[0])))

    def _coarse(self, runner: Runner, names: Sequence[str], stride: int, stage: str) -> dict[str, Floats]:
        """A round of the pilot, with a value for each `stride` updates."""
        every, found = 1 if self.thinned else stride, []
        count = min(max(runner.longest(len(names)) // every, 1), PILOT_STEPS)
        for done in range(0, PILOT_STEPS, count):
            series = runner.measure(names, min(count, PILOT_STEPS - done) * every, stride // every, stage)
            found.append([series[name][:, every - 1 :: every].copy() for name in names])
        return {name: np.concatenate(own, 1) for name, own in zip(names, zip(*found, strict=True), strict=True)}

    def _piloted(self, size: Size) -> Size | None:
        """It warms the chains up, and finds the slowest mode and its rough time. None if that would take too long."""
        bench, runner, per_time = self.bench, self.bench.runners[size.length], PER_TIME[bool(self.observable)]
        names, ensemble = self._candidates(runner), runner.ensemble
        stride = max(1, round(self._extrapolated(size.length)[0] / PER_TIME[False]))
        size = replace(size, pace=min(size.pace, self._pace_at(size.length)))  # a pause can spoil the brief probe
        while PILOT_STEPS * stride * size.pace < PILOT_SHARE * bench.left() or not bench.campaign.sizes:
            began = time.monotonic()
            series = self._coarse(runner, names, stride, f"warming up L = {size.length}")
            size = replace(size, pace=bench.timed(began) / (PILOT_STEPS * stride))
            if bench.stopped:
                break
            taus = {name: stride * rough_time(own[:, PILOT_STEPS // 4 :]) for name, own in series.items()}
            name = max(taus, key=taus.__getitem__)
            tau, odd = taus[name], name in ensemble.blueprint.odd
            if ensemble.clock >= SPAN[odd] * tau and (stride == 1 or tau > 2 * stride) and tau < PILOT_STEPS * stride:
                lag = max(1, int(tau / per_time))
                centre = float(series[name][:, PILOT_STEPS // 4 :].mean())
                lags = Lags.empty(size.chains, LAGS, 1 if self.thinned else lag, centre)
                doubt = flaw(sizes.resized(self.model, size.length), size.update)
                return replace(
                    size,
                    watched=name,
                    guess=tau,
                    thin=lag // lags.bin_size,
                    lags=lags,
                    fractions=lags.sums if _fraction(runner) else None,
                    doubt=doubt and f"at L = {size.length}, {doubt}",
                )
            stride = int(np.clip(tau / 6, max(1, stride // 8), 4 * stride))
        return None

    def _open(self, length: int) -> bool:
        bench, kept = self.bench, self.bench.size(length)
        start, update = kept.state() if kept and kept.state else None, self._update_for(length)
        size = bench.open(length, update, start, self.thinned, lambda r: self._candidates(r) + _fraction(r))
        if kept:
            return True
        if (piloted := self._piloted(size)) is None:
            bench.close(length, "its chains would not have forgotten their start within the time limit")
            return False
        self._measure(piloted, min(TURN, bench.left() / 200))
        return True

    def _worth(self, length: int) -> bool:
        """Whether a further size can be measured, and lowers the error by more than its time raises it."""
        bench, running = self.bench, self.running
        if len(running) < 2:
            return bench.left() > 2 * bench.opening or not running
        (guess, cost), last = self._extrapolated(length), running[-1]
        overhead = bench.opening + max(SPAN[last.watched != "energy"] * guess, PILOT_STEPS) * self._pace_at(length)
        left = bench.left()
        total = left + sum(size.seconds for size in running)
        if overhead > left / 3 or cost > COARSEST**2 * (left - overhead) / 2:
            return False
        lengths, costs = [size.length for size in running], [_cost(size) for size in running]
        now = sizes.shares(lengths, np.array(costs), self.corrections)[1] / total
        then = sizes.shares([*lengths, length], np.array([*costs, cost]), self.corrections)[1] / (total - overhead)
        return len(running) < ENOUGH_SIZES or then < 0.95 * now

    def _further(self) -> Iterator[int]:
        largest = max((size.length for size in self.bench.campaign.sizes), default=0)
        for length in (each for each in sizes.ladder(self.model, self.update) if each > largest):
            if not self._worth(length):
                return
            yield length

    def _measure(self, size: Size, seconds: float) -> None:
        assert size.lags
        bench, runner, began, every = self.bench, self.bench.runners[size.length], time.monotonic(), size.lags.bin_size
        names = list(dict.fromkeys([size.watched, *_fraction(runner)]))
        steps = every * max(1, min(round(seconds / (size.pace * size.thin)), runner.longest(len(names))) // every)
        series, clock = runner.measure(names, steps, size.thin, f"measuring L = {size.length}"), runner.ensemble.origin
        lags, self._earlier[size.length] = size.lags.add(series[size.watched], self._earlier.get(size.length))
        fractions = size.fractions
        if fractions is not None:
            fractions = fractions + group_sums(
                series[_fraction(runner)[0]][:, : lags.steps - size.lags.steps].sum(1), len(fractions)
            )
        spent, doubt = bench.timed(began), size.doubt or runner.ensemble.doubt()
        pace = size.pace if bench.stopped else spent / (runner.ensemble.clock - clock)
        bench.keep(replace(size, lags=lags, fractions=fractions, pace=pace, seconds=size.seconds + spent, doubt=doubt))

    def run(self, lengths: Sequence[int] | None) -> None:
        bench = self.bench
        for length in lengths or [size.length for size in bench.campaign.sizes]:
            if not bench.stopped:
                self._open(length)
        for length in () if lengths else self._further():
            if bench.stopped or not self._open(length):
                break
        while (running := self.running) and (left := bench.left()) > 0 and not bench.stopped:
            costs = np.array([_cost(size) for size in running])
            shares = sizes.shares([size.length for size in running], costs, self.corrections)[0]
            spent = np.array([size.seconds for size in running])
            owed = shares * (spent.sum() + left) - spent
            behind = int(np.argmax(owed / shares))
            self._measure(running[behind], min(TURN, max(owed[behind], TURN / 10), left))
