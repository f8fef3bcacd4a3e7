"""The method behind `relaxation`: it keeps the mean over the chains at each time, and no time average."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmc.arguments import one_of
from jaxmc.engine.context import Context
from jaxmc.engine.device import capacity
from jaxmc.engine.device.batch import Task
from jaxmc.engine.device.ensemble import Saved
from jaxmc.engine.device.meter import Meter
from jaxmc.engine.driver import Course, Method, refusal
from jaxmc.engine.methods.pilot import tuned
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.engine.point import Point
from jaxmc.parameters import point_key
from jaxmc.results import devices
from jaxmc.results.record import Run
from jaxmc.stats.estimate import Estimate, concatenated, fitted
from jaxmc.stats.resampling.groups import GROUPS, group_sums
from jaxmc.stats.series.independent import judge_samples
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import stated
from jaxmc.studies.relaxation.result import Curve, Relaxation


def _at_each_time(series: Floats, doubt: str, light_tail: bool) -> Estimate:
    """Estimate the mean of (chains, times, ...) over the chains. A tail that is not known to be light is measured."""
    if not series.size:
        return fitted(np.empty(series.shape[1:]), np.nan, 0)
    judged = judge_samples(series.reshape(len(series), -1).T, light_tail)
    return judged.estimate(slice(None), series.shape[1:], stated(doubt))


def _joined(curves: Sequence[Curve]) -> Curve:
    """Join the stretches of one observable along the time."""
    estimates, sums, series = zip(*curves, strict=True)
    return Curve(
        concatenated(estimates), np.concatenate(sums, 1), None if series[0] is None else np.concatenate(series, 1)
    )


def _check_resumable(kept: Relaxation, point: Point) -> None:
    if point_key(kept._restart["point"]) != point_key(point.identity):
        raise refusal(
            point.options.out, f"a relaxation of {kept.model!r} with {kept.update!r}, or with other functions"
        )
    if difference := point.difference(kept._restart["settings"] | {"seed": kept.seed}):
        raise refusal(point.options.out, difference)


class Relaxing(Method[Relaxation]):
    """Runs one point from its start, or goes on from the relaxation that the file has `kept`."""

    def __init__(self, point: Point, context: Context, kept: Relaxation | None) -> None:
        options, saved = context.options, None
        context.require_same(
            [options.steps, options.seed, bool(options.out), point_key(point.identity | point.settings)]
        )
        if kept is not None:
            _check_resumable(kept, point)
            point = point.with_settings(kept._restart["tuning"])
            saved = Saved(kept._restart, kept._state, {}) if kept._state else None
        self._context, self._wanted = context, options.steps or 0
        self._seed = context.agreed_seed(options.seed if kept is None else kept.seed)
        self._devices, self._done = (None, 0) if kept is None else (kept.devices, len(kept.time))
        self._chains = self._chains_of(point, saved)
        meter = self._chains.ensemble.full_meter
        names = [name for name in (*point.blueprint.outline.order, *meter.order) if name in meter.recordable]
        sizes = {name: int(np.prod(meter.shapes[name])) for name in names}
        self._numbers = sum(sizes.values())
        recorded = sum(sizes[one_of("record", name, sizes)] for name in options.record)
        kept_numbers = self._numbers * (min(options.chains, GROUPS) * self._wanted + options.chains)
        capacity.require(0, series=16.0 * (kept_numbers + recorded * options.chains * self._wanted))
        empty = {name: self._curve(name, np.empty((options.chains, 0, *meter.shapes[name])), "") for name in sizes}
        self._curves = {name: [curve] for name, curve in (empty if kept is None else kept._curves).items()}

    def _chains_of(self, point: Point, saved: Saved | None = None) -> Stretches:
        def wanted(meter: Meter) -> list[str]:
            return meter.recordable

        return Stretches(point, self._seed, self._context, point.options.thin > 1, wanted, saved)

    def _curve(self, name: str, series: Floats, doubt: str) -> Curve:
        ensemble = self._chains.ensemble
        estimate = _at_each_time(series, doubt, ensemble.has_light_tail(name))
        recorded = series if name in self._context.options.record else None
        return Curve(estimate, group_sums(series, min(ensemble.chains, GROUPS)), recorded)

    def course(self) -> Course[None]:
        context, thin = self._context, self._context.options.thin
        if not (point := self._chains.ensemble.point).tuned:
            with context.watch.compiling():
                self._chains = self._chains_of((yield from tuned(point, self._seed)))
        ensemble = self._chains.ensemble
        while self._done < self._wanted and not context.stopped:
            task = Task(min(self._wanted - self._done, self._chains.longest(self._numbers)), thin)
            stretch = yield from self._chains.measure(self._curves, task, "relaxing", since=self._done * thin)
            if ensemble.steps:
                doubt = ensemble.doubt()
                for name, series in stretch.items():
                    self._curves[name].append(self._curve(name, series, doubt))
            self._done, self._devices = self._done + ensemble.steps, devices.joined([self._devices, context.hardware])
            ensemble.reset()

    def result(self, interrupted: bool) -> Relaxation:
        ensemble, short = self._chains.ensemble, self._done < self._wanted
        point = ensemble.point
        self._curves = {name: [_joined(curves)] for name, curves in self._curves.items()}
        ensemble.restore()
        run = Run(
            point.model,
            point.update,
            ensemble.chains,
            self._done,
            point.options.thin,
            0,
            self._seed,
            interrupted and short,
        )
        restart: dict[str, Any] = {"point": point.identity, "settings": point.settings}
        restart |= ensemble.restart() | {"tuning": point.update._tuned_settings()}
        if coordinates := point.blueprint.outline.coordinates:
            restart |= {"coordinates": coordinates.stored()}
        return Relaxation(
            run,
            {name: curve for name, (curve,) in self._curves.items()},
            point.blueprint.outline.moments,
            ensemble.snapshot() if ensemble.pieces else None,
            restart,
            self._devices,
            ["the time limit came before the last step"] * (short and not interrupted),
        )

    def extent(self, result: Relaxation) -> tuple[bool, str]:
        return self._done > 0, f"{self._done:,} of {self._wanted:,} steps"
