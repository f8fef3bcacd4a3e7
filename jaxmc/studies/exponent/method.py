"""What both ways to measure z share on the driver: the chains of each size, and the campaign that they add to."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, Self

from jaxmc.engine.context import Context
from jaxmc.engine.device.meter import Meter
from jaxmc.engine.driver import Course, Method
from jaxmc.engine.methods.pilot import tuned
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.engine.point import Point, point_of
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.results import devices
from jaxmc.studies.exponent import longest_wave, sizes
from jaxmc.studies.exponent.campaign import Campaign, Size
from jaxmc.studies.exponent.result import DynamicExponent
from jaxmc.studies.resuming import check_functions
from jaxmc.updates.base import Update


class AcrossSizes(Method[DynamicExponent]):
    """Opens and keeps the chains of each size in a measurement of z. A subclass gives the `course`.

    Args:
        campaign: What has been measured so far, with the caller's own model and update.
        lengths: Those that the caller has chosen, if any.
        context: Of the run.
    """

    def __init__(self, campaign: Campaign, lengths: Sequence[int] | None, context: Context) -> None:
        self.campaign, self.lengths, self.context = campaign, lengths, context
        self.model, self.update = campaign.model, campaign.update
        self.chains: dict[int, Stretches] = {}  # of each size that is open, by its length
        self.opening = 0.0  # seconds that the last size took to compile
        self.waves = longest_wave.is_measured(self.model, self.update, campaign.settings["observable"])

    def left(self) -> float:
        """The seconds until the time limit."""
        return self.context.watch.left()

    def timed(self, began: float) -> float:
        """Return the seconds since that reading of the monotonic clock, the same in all processes."""
        return self.context.agree(time.monotonic() - began)

    def size(self, length: int) -> Size | None:
        return next((size for size in self.campaign.sizes if size.length == length), None)

    @property
    def running(self) -> list[Size]:
        return [size for size in self.campaign.sizes if size.length in self.chains]

    def _point(self, length: int, update: Update, start: Any) -> Point:
        model, kept = sizes.resized(self.model, length), self.size(length)
        if kept:
            update = self.update._with_settings(kept.update._tuned_settings())
        if start is None and update._conserves():
            start = longest_wave.equal_shares(model)
        chains = kept.chains if kept else self.campaign.settings["chains"]
        options = replace(self.context.options, chains=chains or 64, start=start)
        if not chains:
            kernel = replace(point_of(model, update, options), route="faster").kernel
            sites, workers = model._geometry.sites, self.context.workers
            chains = sizes.chains_for(sites, kernel.lanes, workers)
            if not self.waves:  # whose time is read so soon that the warm-up of further chains would not pay
                chains = max(chains, sizes.sharing_chains(sites, kernel, workers))
            options = replace(options, chains=chains)
        point = self._observed(point_of(model, update, options))
        return longest_wave.with_wave(point, model) if self.waves else point

    def _observed(self, point: Point) -> Point:
        """Return a point with the observables that this method needs."""
        return point

    def beside(self, model: LatticeModel, size: Size) -> Self:
        """Return this method for the model at another β, with the chains and the tuned update of one size."""
        settings = self.campaign.settings | {"chains": size.chains}
        return type(self)(Campaign(model, size.update, settings, self.campaign.seed, ()), [size.length], self.context)

    def open(
        self, length: int, update: Update, start: Any, thinned: bool, wanted: Callable[[Point, Meter], Collection[str]]
    ) -> Course[Size]:
        """Compile a size, for the observables that are `wanted` of it. One that the file holds goes on from there."""
        began, kept, seed = self.left(), self.size(length), self.campaign.seed
        if not (point := self._point(length, update, start)).tuned:
            with self.context.watch.compiling():
                point = yield from tuned(point, seed)
        if kept:
            check_functions(kept.functions, point)
        point, functions = replace(point, silent=thinned), point.identity["functions"]
        chains = self.chains[length] = Stretches(point, seed, self.context, thinned, lambda meter: wanted(point, meter))
        chains.ensemble.clock = kept.clock if kept else 0
        yield from chains.compile()
        self.campaign = replace(self.campaign, devices=devices.joined([self.campaign.devices, self.context.hardware]))
        self.opening = max(began - self.left(), 0)
        return kept or Size(length, point.update, functions, chains.ensemble.chains, "", 1, 0, chains.pace)

    def close(self, length: int, why: str) -> None:
        """Leave a size out, with a note on why."""
        del self.chains[length]
        self.campaign = replace(self.campaign, notes=(*self.campaign.notes, f"L = {length} was left out: {why}"))

    def keep(self, size: Size) -> None:
        """Put a size into the campaign as its chains now stand."""
        size = replace(size, clock=self.chains[size.length].ensemble.clock)
        others = [each for each in self.campaign.sizes if each.length != size.length]
        self.campaign = replace(self.campaign, sizes=tuple(sorted([*others, size], key=lambda each: each.length)))

    def _current(self, size: Size) -> Size:
        chains = self.chains.get(size.length)
        if not (chains and chains.ensemble.pieces and size.lags):
            return size
        return replace(size, state=chains.ensemble.snapshot(), clock=chains.ensemble.clock)

    def result(self, interrupted: bool) -> DynamicExponent:
        current = tuple(map(self._current, self.campaign.sizes))
        return DynamicExponent(replace(self.campaign, sizes=current, interrupted=interrupted))

    def extent(self, result: DynamicExponent) -> tuple[bool, str]:
        return bool(self.campaign.sizes), f"{result.seconds:,.0f} s of measurements"
