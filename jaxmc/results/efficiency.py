"""What several updates cost at equal accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxmc.printing import printable
from jaxmc.results import table
from jaxmc.results.report import Report, named
from jaxmc.results.result import Result
from jaxmc.stats.estimate import with_error

COLUMNS = (
    "tau_int",
    "tau_int_error",
    "seconds_per_sweep",
    "ess_per_second",
    "ess_per_second_error",
    "reliable",
    "reason",
)


@dataclass(frozen=True)
class Cost:
    """One update. Where it has no sweeps, as off a lattice, an update counts as one.

    Attributes:
        result: The run that was timed.
        tau_int: Of the observable, in sweeps. NaN where the run was too short to resolve it.
        seconds_per_sweep: For each chain, with all chains running and measured.
        ess_per_second: Effective samples of all chains. Its error is the statistical one, without that of the timing.
    """

    result: Result
    tau_int: float
    tau_int_error: float
    seconds_per_sweep: float
    ess_per_second: float
    ess_per_second_error: float
    reliable: bool
    reason: str


@dataclass(frozen=True, repr=False)
class Efficiency(Report):
    """The `costs` of some updates, in the order given, for one `observable`."""

    observable: str
    costs: Sequence[Cost]

    @property
    def reliable(self) -> bool:
        """Whether every row is."""
        return all(cost.reliable for cost in self.costs)

    def _document(self) -> dict[str, Any]:
        rows = [
            named(c.result.model, c.result.update) | {name: getattr(c, name) for name in COLUMNS} for c in self.costs
        ]
        one = self.costs[0].result
        return {"observable": self.observable, "chains": one.chains, "seed": one.seed, "costs": rows}

    def to_pandas(self) -> Any:
        """A row for each update."""
        import pandas as pd

        rows = [{name: getattr(cost, name) for name in COLUMNS} for cost in self.costs]
        return pd.DataFrame(rows, pd.Index([repr(cost.result.update) for cost in self.costs], name="update"))

    def _tables(self) -> list[table.Table]:
        best = max((cost.ess_per_second for cost in self.costs if cost.ess_per_second > 0), default=math.nan)
        verdicts, rows, one = table.Verdicts(), [], self.costs[0].result
        for cost in self.costs:
            known = cost.ess_per_second > 0
            rows.append(
                (
                    printable(table.brief(cost.result.update)),
                    with_error(cost.tau_int, cost.tau_int_error) if math.isfinite(cost.tau_int) else "-",
                    f"{1e6 * cost.seconds_per_sweep:,.3g}" if known else "-",
                    f"{float(f'{cost.ess_per_second:.3g}'):,.10g}" if known else "-",
                    f"{float(f'{best / cost.ess_per_second:.2g}'):,g}" if known else "-",
                    "reliable" if cost.reliable else verdicts.unreliable(cost.reason),
                )
            )
        heading = [
            printable(repr(one.model)),
            f"for {printable(self.observable)}; chains {one.chains:,}, seed {one.seed}",
        ]
        header = ("update", "tau_int", "us a sweep", "ess a second", "cost", "verdict")
        note = "Note: tau_int is in sweeps, and a sweep is one chain's. The cost is the time for an equal error."
        return [table.Table(heading, header, rows, [*verdicts.notes(), note], 4)]
