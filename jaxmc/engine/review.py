"""Doubts that come from how a run was made, which the measurements of one observable cannot raise alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxmc.engine.ensemble import Ensemble
from jaxmc.engine.program import symmetric_observers
from jaxmc.engine.warmup import WarmUp, slowest_time, start_bias
from jaxmc.results.evidence import Evidence
from jaxmc.stats import Estimate
from jaxmc.stats.start import POWERFUL, RELEVANT, RESOLVED, groups_differ
from jaxmc.stats.verdict import SKEWED, serious

DRIFT_CHANCE = {False: 1e-3, True: 1e-5}  # of a false alarm, by whether the warm-up had settled
PHASES_CHANCE = 1e-4
FAR = 16  # a warm-up of tau ln(FAR √(chains tau / steps)) leaves a start 7 sigma away under 0.3 error bars
MARGIN = 1.25  # for a slowest mode that is slower than tau_int
ODD_ERRORS = 3.5  # error bars by which an observable that must be 0 may miss
PARITY = (
    "with an even thin each chain sees one parity only: use an odd thin",
    "an odd number of steps sees one parity too often: make steps even",
)
PHASES = (
    "with this thin each chain sees only some of its phases: use a thin that shares no factor with the period",
    "these steps see some of its phases too often: make steps a multiple of the period",
)


@dataclass(frozen=True)
class Review:
    ensemble: Ensemble
    evidence: Evidence
    warm: WarmUp
    thin: int
    settled: int | None  # the updates from the start to equilibrium, where they are known

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {name: self.evidence.estimate(name) for name in self.evidence.columns}

    @property
    def steps(self) -> int:
        return self.ensemble.steps

    def phases(self) -> str:
        if not self.ensemble.blueprint.alternating:
            return ""
        if self.ensemble.chains == 1:
            return "one chain cannot start in both of the phases that compete here: run more chains"
        for name in self.ensemble.watched:
            column = self.evidence.columns[name]
            if groups_differ(column.summary, PHASES_CHANCE)[column.components].any():
                return (
                    f"the chains stay in the phase where they began (the two starts disagree on {name}): "
                    "use a smaller lattice or a much longer warmup"
                )
        return ""

    @property
    def in_equilibrium(self) -> bool:
        return self.settled is not None and self.warm.updates >= self.settled

    def drift(self, names: list[str]) -> str:
        if self.in_equilibrium:
            return ""
        period = 1 if self.thin % self.ensemble.program.kernel.period == 0 else self.ensemble.program.kernel.period
        biases = start_bias(self.evidence, names, DRIFT_CHANCE[self.warm.settled], period)
        if not biases:
            return ""
        worst = max(biases, key=biases.__getitem__)
        return (
            f"the warm-up was too short: the early steps shift {worst} by {biases[worst]:,.1f} error bars or more. "
            f"Raise warmup above {self.warm.updates:,}" + ("" if self.warm.automatic else ', or leave it at "auto"')
        )

    def start(self) -> str:
        warm, watched = self.warm, self.ensemble.watched
        if self.in_equilibrium:
            return ""
        if self.settled is not None and self.ensemble.clock < self.settled:
            return (
                f"by its exact solution this chain needs over {self.settled // 2:,} updates to forget its start: "
                "raise warmup to twice that"
            )
        if warm.hurried:
            return (
                f"the chains had not forgotten their start after {warm.updates:,} updates, when the time limit ended "
                "the warm-up: allow more time, or run fewer chains"
            )
        if warm.automatic and not warm.settled:
            return (
                f"the chains had not forgotten their start after {warm.updates:,} updates, and would not within the "
                "bound of the automatic warm-up: give a longer warmup, a better start or a faster update"
            )
        if drift := self.drift(watched):
            return drift
        tau, updates = slowest_time(self.evidence, watched), warm.updates / self.thin
        if warm.settled and (tau < 2 or updates >= 4 * tau):  # unless the run shows a slower mode than it did
            return ""
        tau = max(tau, warm.tau / self.thin)
        needed = MARGIN * tau * np.log(max(1, FAR * np.sqrt(self.ensemble.chains * tau / self.steps)))
        if self.steps >= POWERFUL * tau or (self.steps >= RESOLVED * tau and updates >= needed):
            return ""
        return (
            "the warm-up and the chains are too short to show that the start is forgotten: raise warmup to at least "
            f"{max(64, 2 * warm.updates, round(POWERFUL * tau * self.thin)):,}"
            + ("" if warm.automatic else ', or leave it at "auto"')
        )

    def too_short(self) -> str:
        """With few chains, an observable that is too slow for binning hides in the others too."""
        columns, judged = self.evidence.columns, self.evidence.judged
        for name in sorted(self.ensemble.watched, key=lambda name: np.nan_to_num(self.estimates[name].ess).min()):
            components = columns[name].components
            if reason := serious(judged[name].reasons[components][judged[name].too_short[components]]):
                return reason
        return ""

    def period(self, name: str) -> Any:
        """One phase of a period may be all that is seen, or be seen once too often."""
        kernel, estimate = self.ensemble.program.kernel, self.estimates[name]
        if (period := kernel.period) == 1 or name in kernel.aperiodic:
            return ""
        thin, steps = (f"the chain has period {period}, so {text}" for text in (PARITY if period == 2 else PHASES))
        if math.gcd(self.thin, period) > 1:
            return thin
        if self.steps % period == 0:
            return ""
        with np.errstate(invalid="ignore"):
            swing = estimate.mean if name in self.ensemble.meter.histograms else estimate.error * np.sqrt(estimate.ess)
        return np.where(np.ravel((period - 1) * swing / self.steps > RELEVANT * estimate.error), steps, "")

    def heavy_tail(self, name: str) -> Any:
        """The series is gone, so a user's observable cannot show that its tail is light, and gets the lower limit."""
        sources, judged = self.ensemble.meter.sources, self.evidence.judged[name]
        if name not in sources["user"] and (self.ensemble.blueprint.light_tails or name not in sources["model"]):
            return ""
        return np.where(judged.tails.suspect & (judged.reasons == ""), SKEWED, "")[
            self.evidence.columns[name].components
        ]

    def broken_symmetry(self) -> dict[str, str]:
        """Observables that tell a configuration from its mirror image, where the chains favour one of the two."""
        blueprint, program = self.ensemble.blueprint, self.ensemble.program
        odd = {name: self.estimates[name] for name in blueprint.odd}
        broken = [name for name, estimate in odd.items() if abs(estimate.mean) > ODD_ERRORS * estimate.error]
        if program.observers and blueprint.mirror:  # always, so that no later run is the first to compile it
            symmetric = symmetric_observers(program, blueprint.mirror, self.ensemble.pieces[0].state)
            if broken or not all(estimate.reliable for estimate in odd.values()):
                broken += [name for name, same in jax.device_get(symmetric).items() if not same]
        reason = (
            "the chains favour one of several states that a symmetry makes equally likely, and turn over too "
            "rarely to even that out: run more chains, with start unset"
        )
        return dict.fromkeys(broken, reason)

    def doubts(self, flaw: str) -> dict[str, Any]:
        """For each observable the weightiest doubt, if any: one reason, or one for each entry."""
        blueprint = self.ensemble.blueprint
        unsound, too_short = flaw or self.ensemble.doubt(), self.too_short()
        unmixed = self.phases() or blueprint.check(self.estimates) or too_short or self.start()
        broken = self.broken_symmetry()
        found: dict[str, Any] = {}
        for name in self.estimates:
            if name in blueprint.odd and blueprint.symmetric:  # no start can bias it
                found[name] = unsound or broken.get(name) or too_short
            else:
                periodic, biased = self.period(name), unmixed or self.drift([name]) or self.heavy_tail(name)
                found[name] = unsound or broken.get(name) or np.where(periodic == "", biased, periodic)
        return found
