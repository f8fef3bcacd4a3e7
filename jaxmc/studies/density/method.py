"""The method behind `density_of_states`: rounds that learn the weights, and then rounds that measure with them frozen.

What it decides depends on the walkers alone, and a round that is cut short is dropped. So a resumed run takes the same
course.
"""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.engine.context import Context
from jaxmc.engine.device.batch import Task
from jaxmc.engine.device.ensemble import Saved
from jaxmc.engine.driver import Course, Method, refusal
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.engine.options import Options
from jaxmc.engine.point import Point
from jaxmc.kernels.base import Kernel
from jaxmc.kernels.graph.moves import Move
from jaxmc.kernels.graph.sweeps import sweep_kernel
from jaxmc.kernels.multicanonical import LEVEL, PASSAGES, UNDERLYING, Multicanonical
from jaxmc.models.blueprint import PROBE
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.spectrum import Spectrum, spectrum_of
from jaxmc.models.lattice.spin_kinds import real_type
from jaxmc.results import devices
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.levels import GROUPS
from jaxmc.studies.density.result import DensityOfStates, Walk
from jaxmc.studies.density.weights import Weights, on_all_levels, slopes_of
from jaxmc.studies.resuming import check_seed

AT, PASSED = PROBE + LEVEL, PROBE + PASSAGES
ROUND_SPINS = 2**28  # that all walkers update in the longest round, which takes about a second
FIRST_ROUND, LONGEST_ROUND = 32, 1024  # sweeps
MEMORY = 1 / 3  # of the learning so far, over which its moves are forgotten
LEARNT = 0.5  # passages for each walker, and at least so many in all, with which the weights are frozen
FEWEST_PASSAGES = 200
SETTLING = 1 / 2  # of the learning's sweeps, that the walkers then get before they are measured
MEASUREMENTS = 1024  # in as many sweeps as the learning took


def _readout(readout: Partial, tallies: Any) -> dict[str, Array]:
    own = {name: value for name, value in tallies.items() if name not in (LEVEL, PASSAGES)}
    return {**readout(own), AT: tallies[LEVEL], PASSED: tallies[PASSAGES]}


@dataclass(frozen=True, eq=False)
class Walking(Point):
    """A point whose chains have the weight exp(-entropy) at each level of the energy."""

    spectrum: Any = None
    entropy: Any = None
    ends: tuple[int, int] = (-1, 2**30)

    @cached_property
    def kernel(self) -> Kernel:
        model: Any = self.model
        sweep: Any = sweep_kernel(model, self.blueprint.hamiltonian, Move(None), "checkerboard")
        spectrum, whole, dtype = self.spectrum, np.rint(self.entropy), real_type()
        numbers = (dtype.type(each) for each in (spectrum.lowest, spectrum.unit, spectrum.scatter))
        tables = np.array([whole, self.entropy - whole], dtype), slopes_of(self.entropy, spectrum).astype(dtype)
        fields: Any = (sweep, *numbers, *tables, np.array(self.ends, np.int32))
        return Multicanonical(*fields)


def walking(model: LatticeModel, spectrum: Spectrum, options: Options) -> Walking:
    """Return the point of a model's walkers before anything is learnt. It does not depend on the model's β."""
    model = model._varied(beta=0.0)
    blueprint = model._replica_blueprint("random")
    measurement = replace(blueprint.measurement, readout=Partial(_readout, blueprint.measurement.readout))
    common: Any = model, UNDERLYING, UNDERLYING, replace(blueprint, measurement=measurement), {}, options, "scalar"
    return Walking(*common, silent=True, spectrum=spectrum, entropy=np.zeros(spectrum.levels))  # type: ignore[misc]


class Flattening(Method[DensityOfStates]):
    """Walks over a model's spectrum, or goes on from what the file has `kept`.

    Args:
        model: The caller's.
        wanted: The round trips of each walker at which the run ends, or None.
        context: Of the run.
        kept: What the file of `out` holds, or None.
    """

    def __init__(
        self, model: LatticeModel, wanted: float | None, context: Context, kept: DensityOfStates | None
    ) -> None:
        options, spectrum, self._context, self._wanted = context.options, spectrum_of(model), context, wanted
        self._point = point = walking(model, spectrum, options)
        settings = json.loads(json.dumps({"model": point.identity, "chains": options.chains}))
        context.require_same([settings, wanted, options.seed, bool(options.out)])
        if kept is None:
            self._walk = Walk(
                model, settings, context.agreed_seed(options.seed), spectrum, Weights.empty(), point.entropy
            )
        elif differing := [name for name, value in settings.items() if kept._walk.settings[name] != value]:
            raise refusal(options.out, f"the density of states of {kept.model!r}, with another {differing[0]}")
        else:
            check_seed(kept.seed, options)
            self._walk = replace(kept._walk, model=model)
        walk = self._walk
        saved = Saved(walk.restart, walk.state, {}) if walk.state else None
        self._chains = Stretches(point, ["density", walk.seed], context, True, lambda meter: meter.shapes, saved)
        meter = self._chains.ensemble.full_meter
        self._names = [name for name in meter.recordable if not meter.shapes[name] and not name.startswith("energy")]

    def _sweeps(self, numbers: int, thin: int) -> int:
        """Return the length of the next round, in which so many numbers are measured after every `thin` sweeps."""
        walk, chains = self._walk, self._chains
        longest = min(
            max(ROUND_SPINS // (chains.ensemble.chains * walk.model._geometry.sites), FIRST_ROUND), LONGEST_ROUND
        )
        steps = min(max(walk.clock // 8, FIRST_ROUND), longest) // thin
        return thin * min(max(steps, 1), max(chains.longest(numbers), 2))

    def _learnt(self, levels: Any, passages: int, sweeps: int) -> Walk:
        """Return the walk with the weights that a round has taught it, frozen once the walkers have crossed enough."""
        walk, count = self._walk, self._walk.spectrum.levels
        weights = walk.weights.added(levels, walk.entropy, np.exp(-sweeps / (MEMORY * walk.clock)))
        known, log_g = weights.solved(count)
        ends = (int(known[0]), int(known[-1])) if len(known) else walk.ends
        walk = replace(walk, weights=weights, entropy=on_all_levels(known, log_g, walk.spectrum), ends=ends)
        if ends != self._walk.ends:
            return replace(walk, counted_from=passages)
        if passages - walk.counted_from < max(LEARNT * len(levels), FEWEST_PASSAGES):
            return walk
        return replace(walk, frozen=walk.clock)

    def _measured(self, series: dict[str, Floats], levels: Any, sweeps: int) -> Walk:
        """Return the walk with a round's visits and observables added to the sums of each group and level."""
        walk, chains = self._walk, len(levels)
        groups, count = min(chains, GROUPS), walk.spectrum.levels
        places = (levels + count * (np.arange(chains) * groups // chains)[:, None]).ravel()
        sums: Any = {
            name: walk.sums.get(name, 0) + np.bincount(places, values, groups * count).reshape(groups, count)
            for name, values in [(LEVEL, None), *((name, series[name].ravel()) for name in self._names)]
        }
        return replace(walk, sums=sums, sweeps=walk.sweeps + sweeps)

    def _round(self) -> Course[None]:
        walk, ensemble = self._walk, self._chains.ensemble
        measuring = bool(walk.frozen) and walk.clock >= (1 + SETTLING) * walk.frozen
        names, thin = [AT, PASSED, *self._names * measuring], max(walk.frozen // MEASUREMENTS, 1)
        label = "measuring" if measuring else "settling" if walk.frozen else "learning the weights"
        ensemble.program = replace(self._point, entropy=walk.entropy, ends=walk.ends).program
        sweeps = self._sweeps(len(names), thin)
        ensemble.reset()
        before = ensemble.pieces
        series = yield from self._chains.measure(names, Task(sweeps // thin, thin), label)
        if ensemble.clock < walk.clock + sweeps:
            ensemble.pieces, ensemble.clock = before, walk.clock
            ensemble.reset()
            return
        ensemble.reset()
        levels, passages = series[AT].astype(np.int64), int(series[PASSED][:, -1].sum())
        hardware = devices.joined([walk.devices, self._context.hardware])
        self._walk = walk = replace(walk, clock=ensemble.clock, passages=passages, devices=hardware)
        if walk.frozen and not walk.ends[0] <= levels.min() <= levels.max() <= walk.ends[1]:  # so it must learn again
            self._walk = replace(walk, frozen=0, sums={}, sweeps=0, counted_from=passages)
        elif measuring:
            self._walk = self._measured(series, levels, sweeps)
        else:
            self._walk = replace(walk, counted_from=passages) if walk.frozen else self._learnt(levels, passages, sweeps)

    def course(self) -> Course[None]:
        while not self._context.stopped and not (self._wanted and self._walk.round_trips >= self._wanted):
            yield from self._round()

    def result(self, interrupted: bool) -> DensityOfStates:
        walk, ensemble = self._walk, self._chains.ensemble
        if ensemble.pieces:
            walk = replace(walk, restart=ensemble.restart(), state=ensemble.snapshot())
        return DensityOfStates(
            replace(walk, interrupted=interrupted and not (self._wanted or np.inf) <= walk.round_trips)
        )

    def extent(self, result: DensityOfStates) -> tuple[bool, str]:
        return bool(self._walk.clock), f"{result.round_trips:,.1f} round trips of each walker"
