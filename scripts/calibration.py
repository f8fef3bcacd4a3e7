"""How often the verdict lets a miss of three error bars pass, and how often it accepts sound data.

    python scripts/calibration.py [--trials 2000] [--peer-trials 100] [--seed 1] [--details FILE]

It prints the tables of docs/calibration.md, and exits with 1 if a bound is broken. The other packages come with the
extra `benchmark`; `--peer-trials 0` leaves them out. The series are in families.py.
"""

import argparse
import multiprocessing
import sys
import zlib
from typing import NamedTuple

import numpy as np

import families
from jaxmc.engine.layout import workers
from jaxmc.stats.chains import Chains, chains_of
from jaxmc.stats.discard import trimmed
from jaxmc.stats.examine import examine
from peers import PEERS, error_by

MAX_MISSES, MIN_ACCEPTED, MAX_OFF = 0.015, 0.9, 0.15
BATCH = 4_000_000  # values
PEER_CHAINS = 256  # the others are too slow beyond
AUTO = "jaxmc, auto"


class Outcome(NamedTuple):
    misses: float  # the share of all trials that were accepted, and off by more than three errors
    accepted: float
    ratio: float  # the median error, against the true one


def cases():
    """(table, family, index), which names a case to another process."""
    tables = {"pitfall": {"": families.PITFALLS}, "faulty": families.FAULTY, "sound": families.SOUND}
    tables["hidden"] = {"": families.HIDDEN}
    return {(t, f, i): case for t, table in tables.items() for f, some in table.items() for i, case in enumerate(some)}


def describe(case):
    process, chains, steps = case
    return f"{chains} x {steps:,}, {process.name}"


def batches(case, trials, seed):
    process, chains, steps = case
    rng, size = np.random.default_rng([seed, zlib.crc32(describe(case).encode())]), max(1, BATCH // (chains * steps))
    for begin in range(0, trials, size):
        yield process.draw(rng, min(size, trials - begin) * chains, steps).reshape(-1, chains, steps)


def verdicts(chains):
    """What `estimate` gives for each component alone, as rows of mean, error and verdict."""
    judged = examine(chains, tests=1, sharp=False)
    return np.stack([judged.summary.mean, judged.errors.error, judged.reasons == ""], 1)


def by_tool(tool, batch):
    if tool == "jaxmc":
        return verdicts(Chains(batch, np.full(batch.shape[1], batch.shape[2])))
    if tool == AUTO:
        return np.concatenate([verdicts(trimmed(chains_of(trial), "auto")) for trial in batch])
    errors = np.array([error_by(tool, trial) for trial in batch])
    return np.stack([batch.mean((1, 2)), errors, np.isfinite(errors)], 1)


def study(case, tool="jaxmc", trials=2000, seed=1):
    mean, error, accepted = np.concatenate([by_tool(tool, batch) for batch in batches(case, trials, seed)]).T
    process, chains, steps = case
    known = process.covariance and np.isfinite(error).any()
    ratio = np.nanmedian(error) / process.error(chains, steps) if known else np.nan
    return Outcome(np.mean((accepted > 0) & (np.abs(mean) > 3 * error)), accepted.mean(), ratio)


def work(job):
    key, *settings = job
    return study(cases()[key], *settings)


def percent(share):
    return f"{100 * share:.1f}%" if share < 0.0995 else f"{100 * share:.0f}%"


def one(outcome):
    if outcome.accepted == 0:
        return "refuses"
    off = f", error x {outcome.ratio:.2g}" if outcome.ratio > 1 + MAX_OFF else ""
    return f"{percent(outcome.misses)} (accepts {100 * outcome.accepted:.0f}%{off})"


def worst(outcomes):
    return percent(max(each.misses for each in outcomes))


def least(outcomes):
    ratios = [each.ratio for each in outcomes if np.isfinite(each.ratio)]
    errors = f"; {min(ratios):.2f} to {max(ratios):.2f}" if ratios else ""
    return f"{100 * min(each.accepted for each in outcomes):.0f}%{errors}"


def report(found, tools):
    def table(title, first, rows):
        print(f"\n{title}\n\n| {' | '.join([first, *tools])} |\n|{'---|' * (len(tools) + 1)}")
        for label, cells in rows:
            print(f"| {' | '.join([label, *cells])} |")

    def family(kind, name, tool):
        return [outcome for (key, by), outcome in found.items() if key[:2] == (kind, name) and by == tool]

    for kind, title in ("pitfall", "Silent misses"), ("hidden", "Silent misses where the fault hardly shows"):
        keys = [key for key in cases() if key[0] == kind]
        table(title, "Series", [(describe(cases()[k]), [one(found[k, tool]) for tool in tools]) for k in keys])
    for kind, named, cell, title in (
        ("faulty", families.FAULTY, worst, "Silent misses in the worst case of each family"),
        ("sound", families.SOUND, least, "Sound series: the lowest share accepted, and the range of the median error"),
    ):
        rows = [(f"{name} ({len(named[name])})", [cell(family(kind, name, t)) for t in tools]) for name in named]
        table(title, "Family (cases)", rows)
    auto = family("faulty", "Start bias", AUTO)
    accepted = percent(min(each.accepted for each in auto))
    print(f'\nStart bias with discard="auto": at most {worst(auto)} silent misses, and at least {accepted} accepted.')


def broken(found):
    for (key, tool), outcome in found.items():
        if tool in ("jaxmc", AUTO) and key[0] != "hidden":
            unsound = key[0] == "sound" and (outcome.accepted < MIN_ACCEPTED or abs(outcome.ratio - 1) > MAX_OFF)
            if outcome.misses > MAX_MISSES or unsound:
                yield f"{describe(cases()[key])} ({key[0]}, {tool}): {one(outcome)}, median error {outcome.ratio:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--peer-trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--details", type=argparse.FileType("w"), help="a file for every single case")
    options = parser.parse_args()
    peers = list(PEERS) if options.peer_trials else []
    jobs = []
    for key, case in cases().items():
        jobs += [(key, tool, options.trials) for tool in ["jaxmc", *[AUTO] * (key[1] == "Start bias")]]
        jobs += [(key, tool, options.peer_trials) for tool in peers if case[1] <= PEER_CHAINS]
    with multiprocessing.get_context("spawn").Pool(workers()) as pool:
        outcomes = pool.map(work, [(*job, options.seed) for job in jobs], chunksize=1)
    found = {job[:2]: outcome for job, outcome in zip(jobs, outcomes, strict=True)}
    report(found, ["jaxmc", *peers])
    for (key, tool), outcome in found.items() if options.details else ():
        print(key[0], describe(cases()[key]), tool, *(f"{x:.4f}" for x in outcome), sep="\t", file=options.details)
    if failures := list(broken(found)):
        print("\nOutside the bounds:", *failures, sep="\n- ")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
