"""The result of one run."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.arguments import listing
from jaxmc.models import Model
from jaxmc.models.blueprint import PROBE, Blueprint
from jaxmc.parameters import parameters_of
from jaxmc.results import table
from jaxmc.results.evidence import Evidence
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.binning import Binning, binning_of
from jaxmc.stats.chains import Chains, chains_of
from jaxmc.stats.functions import Function
from jaxmc.stats.summary import Column
from jaxmc.stats.verdict import CONSTANT, FEW_COUNTS, serious
from jaxmc.updates import Update, Wolff, parts


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """How a result came about."""

    model: Model
    update: Update
    chains: int
    steps: int
    thin: int
    warmup: int
    seed: int
    interrupted: bool


class Result(Run, Mapping[str, Estimate]):
    """Maps the name of each observable to its `Estimate`. It prints as a table.

    Attributes:
        model: What was sampled.
        update: How, with every default and tuned setting filled in.
        chains: The number of chains.
        steps: Measurements made on each chain.
        thin: Updates for each measurement.
        warmup: Updates before the first measurement's.
        seed: With `update` and `warmup`, it gives the same chains again.
        interrupted: Whether Ctrl-C cut the run short.
    """

    def __init__(
        self,
        run: Run,
        evidence: Evidence,
        series: Mapping[str, Any],
        state: Callable[[], NDArray[Any]],
        blueprint: Blueprint | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(**vars(run))
        self._evidence, self._series, self._state, self._notes = evidence, series, state, notes
        self._moments = blueprint.moments if blueprint else ()
        self._plain = [name for name in evidence.columns if not (blueprint and name.startswith(PROBE))]
        estimates = {name: evidence.estimate(name) for name in self._plain}
        self._columns = {name: evidence.columns[name] for name in self._plain}
        for name, function in blueprint.derived.items() if blueprint else ():
            estimates[name], self._columns[name] = evidence.derive(function, self._plain, broadcasts=True)
        order = (*(blueprint.order if blueprint else ()), *estimates)
        self._estimates = {name: estimates[name] for name in order if name in estimates}

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"there is no observable {name!r}, only {listing(name, self._estimates)}")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the model, and then those of the update."""
        model = parameters_of(self.model)
        if isinstance(temperature := getattr(self.model, "temperature", None), float):
            model["temperature"] = temperature
        return model | {name: value for name, value in parameters_of(self.update).items() if name not in model}

    @property
    def sweeps_per_step(self) -> float:
        """Spins visited for each measurement, over the number of sites. `tau_int` times this is in sweeps.

        It is NaN unless the update is a lattice's own.
        """
        improved = (self[name].mean for name in self if name.startswith("improved_"))
        return self.thin * parts.sweeps(self.update, next(improved, np.nan))

    @property
    def notes(self) -> tuple[str, ...]:
        """What `analyze` dropped, left out or assumed in reading its input."""
        return self._notes

    @property
    def reliable(self) -> bool:
        """Whether every verdict is good, bar `acceptance`, sparse histogram entries and constants in a moving run."""
        judged = [name for name in self if name != "acceptance"] or list(self)
        moving = any(np.any(self._scatter(name)) for name in judged if name in self._plain)
        harmless = (CONSTANT, FEW_COUNTS) if moving or self.steps == 1 else ()
        some = any(np.any(self[name].reliable) for name in judged)
        return some and not any(serious(self[name].reason, harmless) for name in judged)

    def _scatter(self, name: str) -> Floats:
        column = self._columns[name]
        return column.shaped(np.asarray(column.summary.scatter))

    def _column(self, name: str) -> Column:
        self[name]  # raises the helpful error
        return self._columns[name]

    @property
    def state(self) -> NDArray[Any]:
        """The final configurations, chains first. They are unpacked on each access."""
        return self._state()

    def chain_means(self, name: str) -> Floats:
        """Each chain's mean, chains first. For a function of means these are the jackknife's pseudo-values."""
        column = self._column(name)
        return np.moveaxis(column.shaped(column.summary.chain_means), -1, 0).copy()

    def series(self, name: str) -> Floats:
        """A recorded observable, as (chains, steps), followed by its own shape. The array is read-only."""
        if name not in self._series:
            raise KeyError(f"{name!r} was not recorded: pass record=({name!r},) to simulate")
        series: Floats = self._series[name][:, : self.steps]
        series.flags.writeable = False
        return series

    def _recorded(self, name: str) -> tuple[Chains, Chains | None]:
        """A series, and its weights."""
        return chains_of(self.series(name), repr(name)), None

    def _scalars(self, names: Iterable[str] | None = None) -> Iterator[tuple[str, Chains, Chains | None, Estimate]]:
        """Each recorded number, with its label, its weights and its estimate. Arrays give one for each entry."""
        for name in self._series if names is None else names:
            chains, weights = self._recorded(name)
            for i, index in enumerate(np.ndindex(chains.shape)):
                estimate = self[name][index] if index else self[name]
                yield name + (str(list(index)) if index else ""), chains.component(i), weights, estimate

    def binning(self, name: str) -> Binning:
        """The error against the bin size, as `jaxmc.binning` gives it."""
        return binning_of(self._column(name))

    def derive(self, f: Callable[[Mapping[str, Any]], Any]) -> Estimate:
        """A function of the plain means, pooled over all chains, with a jackknife error.

        `f` takes a mapping of the means by name. It runs in float64, and may use NumPy or JAX.
        """
        if not callable(f):
            raise TypeError(f"f must be a function of a mapping of means, not {f!r}")
        return self._derive(f)

    def _derive(self, f: Function) -> Estimate:
        return self._evidence.derive(f, self._plain)[0]

    def _heading(self) -> list[str]:
        return [
            f"{self.model!r}",
            f"{self.update!r}",
            f"chains {self.chains:,}, steps {self.steps:,}{' (interrupted)' if self.interrupted else ''}, "
            f"thin {self.thin:,}, warmup {self.warmup:,}, seed {self.seed}",
        ]

    def _table(self) -> table.Table:
        # A moment is shown only if it alone would leave the reader wondering why the result is unreliable.
        shown = {name: self[name] for name in self if name not in self._moments}
        if not any(serious(estimate.reason) for estimate in shown.values()):
            shown |= {name: self[name] for name in self._moments if serious(self[name].reason)}
        uneven = any(isinstance(leaf, Wolff) for leaf in parts.leaves(self.update))
        return table.tabulate(self._heading(), shown, self.notes, self.sweeps_per_step if uneven else np.nan)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
