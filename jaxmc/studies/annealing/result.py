"""The observables along an annealing, and the best state that it has seen."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.printing import printable
from jaxmc.results import table
from jaxmc.results.along_beta import AlongBeta
from jaxmc.results.dataset import curve_variables
from jaxmc.results.described import described, lattice_model, rebuilt
from jaxmc.results.devices import clause
from jaxmc.results.record import Run, State, state_of
from jaxmc.results.report import StoredReport, frame_of, named
from jaxmc.stats.verdict.doubt import serious, stated
from jaxmc.storage import result_file
from jaxmc.studies.annealing.populations import Populations, estimates_of
from jaxmc.studies.annealing.schedule import POPULATIONS

MAX_ROWS = 12
SHOWN = ("energy", "specific_heat", "abs_magnetization", "abs_staggered_magnetization", "log_z", "entropy")


@dataclass(frozen=True)
class Progress:
    """All that is kept of an annealing. Its result is made from this, whether fresh or from a file."""

    run: Run
    settings: dict[str, Any]  # JSON values that a resumed run must repeat
    betas: list[float]  # of all steps, or none until a pilot has placed them
    populations: Populations  # of the steps that are done
    best_energy: float = math.nan
    best_state: Any = None
    flaw: str = ""  # of the update
    devices: str | None = None
    restart: dict[str, Any] = field(default_factory=dict)
    state: State | None = None


class Annealing(AlongBeta, StoredReport):
    """Maps each observable to an array `Estimate` along `beta`. With resampling it has `log_z` and `entropy` too.

    Attributes:
        beta: The steps that are done.
        best_energy: The lowest H that any chain had after any step.
        best_state: That configuration.
        families: At each step, the effective number of first members that have descendants, in a mean population.
        populations: How many independent ones the chains form.
        devices: What the chains ran on, as in `Result.devices`.
    """

    _kind = "annealing"
    populations = POPULATIONS

    def __init__(self, progress: Progress) -> None:
        run: Any = progress.run
        self._progress, self.model = progress, run.model
        self.update, self.chains, self.seed, self.interrupted = run.update, run.chains, run.seed, run.interrupted
        self.sweeps, self.resample = progress.settings["sweeps"], progress.settings["resample"]
        self.best_energy, self.best_state, self.devices = progress.best_energy, progress.best_state, progress.devices
        self.families, betas = progress.populations.families.mean(1), progress.betas[: len(progress.populations)]
        estimates, outline = {}, self.model._outline()
        if betas:
            estimates = estimates_of(progress.populations, run, np.array(betas), self.resample, stated(progress.flaw))
        ordered = {name: estimates[name] for name in (*outline.order, *estimates) if name in estimates}
        super().__init__([self.model._varied(beta=beta) for beta in betas], ordered, outline.moments)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why it ended before its last step, if the time limit did that."""
        short = not 0 < len(self.beta) == len(self._progress.betas)
        return ("the time limit came before the last step",) * (short and not self.interrupted)

    @property
    def state(self) -> NDArray[Any]:
        """The final configurations, chains first. With resampling they differ in weight, and many are relatives."""
        if self._progress.state is None:
            raise ValueError("this annealing has no state: its chains have not started")
        return self._progress.state()

    def _contents(self) -> result_file.Contents:
        progress, state = self._progress, self._progress.state
        run = vars(progress.run) | {"model": described(self.model), "update": described(self.update)}
        tree = vars(progress) | {"run": run, "populations": vars(progress.populations), "state": state and state()}
        texts = {"model": repr(self.model), "update": repr(self.update), "seed": str(self.seed)}
        attributes = {name: printable(text) for name, text in texts.items()} | {"best_energy": self.best_energy}
        variables = curve_variables("beta", self.beta, self)
        return result_file.Contents(variables, attributes, {"kind": self._kind, "progress": tree})

    def _document(self) -> dict[str, Any]:
        names = "chains", "populations", "sweeps", "resample", "seed", "devices", "interrupted", "notes"
        facts = {name: getattr(self, name) for name in (*names, "best_energy", "best_state", "beta", "families")}
        return named(self.model, self.update) | facts | {"observables": dict(self)}

    def to_pandas(self) -> Any:
        """Return a row for each β, with `families`, and each observable's `name`, `name_error` and other fields."""
        return frame_of("beta", {"beta": self.beta, "families": self.families}, self)

    def _tables(self) -> list[table.PrintedTable]:
        names, count, verdicts, rows = [name for name in SHOWN if name in self], len(self.beta), table.Verdicts(), []
        for i in np.unique(np.linspace(0, count - 1, min(count, MAX_ROWS)).round().astype(int)):
            doubt = serious([estimate._doubt[i] for estimate in self.values()])
            cells = (table.marked(self[name][i]) for name in names)
            rows.append((f"{self.beta[i]:.5g}", *cells, verdicts.unreliable(str(doubt)) if doubt else "reliable"))
        grouped = f" in {self.populations} populations" if self.resample else ", not resampled"
        heading = [
            printable(repr(self.model)),
            printable(repr(self.update)),
            f"chains {self.chains:,}{grouped}, {count:,} steps of {self.sweeps:,} sweeps"
            f"{' (interrupted)' * self.interrupted}, seed {self.seed}{clause(self.devices)}",
        ]
        notes = [*verdicts.notes(), *(f"Note: {note}" for note in self.notes)]
        notes += [f"Note: these are {len(rows)} of {count:,} steps"] * (len(rows) < count)
        notes += [f"best energy {self.best_energy:.12g}"] * bool(count)
        return [table.PrintedTable(heading, ("beta", *names, "verdict"), rows, notes, len(names), folds=True)]


def _read(tree: dict[str, Any], _: Any) -> Annealing:
    own = tree["progress"]
    run = Run(**own["run"] | {"model": lattice_model(own["run"]["model"]), "update": rebuilt(own["run"]["update"])})
    parts = {"run": run, "populations": Populations(**own["populations"]), "state": state_of(own["state"])}
    return Annealing(Progress(**own | parts))


READERS: result_file.Readers = {Annealing._kind: _read}
