"""The number of states at each level of the energy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from jaxmc.kernels.multicanonical import LEVEL
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.spectrum import Spectrum
from jaxmc.parameters import parameters_of
from jaxmc.printing import printable
from jaxmc.results import table
from jaxmc.results.dataset import curve_variables
from jaxmc.results.described import described, lattice_model
from jaxmc.results.devices import clause
from jaxmc.results.record import State, state_of
from jaxmc.results.report import StoredReport, frame_of
from jaxmc.stats.estimate import fitted
from jaxmc.stats.resampling.groups import jackknife_error, without_each
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import Doubt, Kind, first_doubt, where
from jaxmc.stats.verdict.errors import too_few_dof
from jaxmc.storage import result_file
from jaxmc.studies.density.weights import Weights

MAX_ROWS = 12
FEWEST_TRIPS, FEWEST_IN_ALL = 1.0, 100  # round trips of each walker, and of all, during the measurements
COARSEST = 0.2  # the error of the logarithm of a level's visits, beyond which that is not normally distributed


@dataclass(frozen=True)
class Walk:
    """All that is kept of a multicanonical run. Its result is made from this, whether fresh or from a file."""

    model: LatticeModel
    settings: dict[str, Any]  # JSON values that a resumed run must repeat
    seed: int
    spectrum: Spectrum
    weights: Weights
    entropy: Floats  # minus the logarithm of the weight of each level
    ends: tuple[int, int] = (-1, 2**30)  # the lowest and the highest level that are known
    clock: int = 0  # sweeps
    frozen: int = 0  # the clock at which the weights were frozen, or 0 while they are learnt
    passages: int = 0  # of all walkers, from one end to the other
    counted_from: int = 0  # those before the ends last changed, or before the measurements
    sweeps: int = 0  # of the measurements
    sums: dict[str, Floats] = field(default_factory=dict)  # (groups, levels): of the visits, and of each observable
    interrupted: bool = False
    devices: str | None = None
    restart: dict[str, Any] = field(default_factory=dict)
    state: State | None = None

    @property
    def round_trips(self) -> float:
        """The mean number of round trips that a walker has made during the measurements."""
        return (self.passages - self.counted_from) / (2 * self.settings["chains"]) if self.sums else 0.0


class DensityOfStates(StoredReport):
    """The density of states of a lattice model. `reweight` turns it into observables at any temperature.

    Attributes:
        energy: The levels of the whole H that the walkers have found, rising.
        log_g: The array estimate of the logarithm of the number of states at each. The g sum to that of all states.
        round_trips: Of each walker, from the lowest level to the highest and back, during the measurements.
        sweeps: How many each walker made during the measurements.
        reason: Why it is unreliable, or "".
        devices: What the chains ran on, as in `Result.devices`.
    """

    _kind = "density"

    def __init__(self, walk: Walk) -> None:
        self._walk, self.model, self.chains, self.seed = walk, walk.model, walk.settings["chains"], walk.seed
        self.round_trips, self.sweeps = walk.round_trips, walk.sweeps
        self.interrupted, self.devices = walk.interrupted, walk.devices
        visits = walk.sums.get(LEVEL)
        self._seen = walk.weights.solved(walk.spectrum.levels)[0] if visits is None else np.flatnonzero(visits.any(0))
        self.energy = walk.spectrum.lowest + walk.spectrum.unit * self._seen
        counts = np.ones((2, len(self._seen))) if visits is None else visits[:, self._seen]
        self._visits = np.maximum(without_each(counts), 1e-3)  # from all groups, and then without each in turn
        logarithms = np.log(self._visits) + walk.entropy[self._seen]
        total = scipy.special.logsumexp(logarithms, 1, keepdims=True) if len(self._seen) else 0
        self._log_g, self._dof = logarithms - total + self.model._log_states(), len(counts) - 1
        self._doubt = self._doubt_about_all()
        sparse = where(jackknife_error(np.log(self._visits)) > COARSEST, Doubt(Kind.RARE_LEVEL))
        error = jackknife_error(self._log_g) * (np.nan if visits is None else 1)
        self.log_g = fitted(self._log_g[0], error, self._dof, first_doubt(self._doubt, sparse))
        self.reason = str(self._doubt or next(filter(None, self.log_g.reason), ""))

    def _doubt_about_all(self) -> Doubt | None:
        if not self._walk.sums:
            return Doubt(Kind.UNLEARNT_WEIGHTS)
        if self.round_trips < (needed := max(FEWEST_TRIPS, FEWEST_IN_ALL / self.chains)):
            return Doubt(Kind.FEW_ROUND_TRIPS, trips=self.round_trips, needed=needed)
        return too_few_dof(self._dof, "run more chains")

    @property
    def reliable(self) -> bool:
        """Whether every level is reliable."""
        return not self.reason

    def _level_means(self) -> dict[str, Floats]:
        """Return each observable's mean at each level, from all groups and then without each in turn."""
        sums = {name: own for name, own in self._walk.sums.items() if name != LEVEL}
        energy = np.broadcast_to(self.energy / self.model._geometry.sites, self._visits.shape)
        means = {name: without_each(own[:, self._seen]) / self._visits for name, own in sums.items()}
        return {"energy": energy, "energy2": energy**2} | means

    def _contents(self) -> result_file.Contents:
        walk = self._walk
        tree = vars(walk) | {
            "model": described(walk.model),
            "spectrum": list(walk.spectrum),
            "weights": vars(walk.weights),
        }
        tree["state"] = walk.state and walk.state()
        texts = {"model": repr(self.model), "seed": str(self.seed), "reason": self.reason}
        attributes = {name: printable(text) for name, text in texts.items()} | {"round_trips": self.round_trips}
        variables = curve_variables("energy", self.energy, {"log_g": self.log_g})
        return result_file.Contents(variables, attributes, {"kind": self._kind, "walk": tree})

    def _document(self) -> dict[str, Any]:
        names = "chains", "sweeps", "round_trips", "seed", "devices", "interrupted", "reason", "energy", "log_g"
        model = {"model": type(self.model).__name__, "parameters": parameters_of(self.model)}
        return model | {name: getattr(self, name) for name in names}

    def to_pandas(self) -> Any:
        """Return a row for each level of the `energy`, with `log_g`, `log_g_error` and the other fields."""
        return frame_of("energy", {"energy": self.energy}, {"log_g": self.log_g})

    def _tables(self) -> list[table.PrintedTable]:
        count, verdicts = len(self.energy), table.Verdicts()
        shown = np.linspace(0, count - 1, min(count, MAX_ROWS)).round().astype(int)
        shown = np.unique([*shown, *np.flatnonzero(self.log_g.reason == self.reason)[:1]]).astype(int)
        rows = [(f"{self.energy[i]:.10g}", table.fitted_text(self.log_g[i]), verdicts.of(self.log_g[i])) for i in shown]
        heading = [
            printable(repr(self.model)),
            f"chains {self.chains:,}, {self._walk.clock:,} sweeps of which {self.sweeps:,} are measured"
            f"{' (interrupted)' * self.interrupted}, seed {self.seed}{clause(self.devices)}",
            f"{self.round_trips:,.1f} round trips of each walker",
        ]
        notes = verdicts.notes() or [f"unreliable: {self.reason}"] * bool(self.reason)
        notes += [f"Note: these are {len(rows)} of {count:,} levels"] * (len(rows) < count)
        return [table.PrintedTable(heading, ("energy", "log_g", "verdict"), rows, notes, 1)]


def _read(tree: dict[str, Any], _: Any) -> DensityOfStates:
    own = tree["walk"]
    parts = {"model": lattice_model(own["model"]), "spectrum": Spectrum(*own["spectrum"]), "ends": tuple(own["ends"])}
    return DensityOfStates(
        Walk(**own | parts | {"weights": Weights(**own["weights"]), "state": state_of(own["state"])})
    )


READERS: result_file.Readers = {DensityOfStates._kind: _read}
