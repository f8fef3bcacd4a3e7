"""`validate` passes on a sound program, and fails on a broken one."""

import json
import math

import pytest
from typer.testing import CliRunner

import jaxmc as mc
from helpers import slow_cases
from jaxmc.cli import app
from jaxmc.kernels.lattice import ising as local_ising
from jaxmc.studies.validation import cases
from jaxmc.studies.validation.result import Check


def command(*arguments):
    return CliRunner().invoke(app, ["validate", "--seed", "1", *arguments])


SOME = ["markov-chain", "wiener", "leapfrog", "samplers", "analysis", "direct"]


@slow_cases("names", [SOME, [name for name in cases.CASES if name not in SOME]], ids=["some", "the rest"])
@pytest.mark.long
def test_the_cases_pass(names):
    done = command("--json", "--cases", ",".join(names))
    found = json.loads(done.stdout)
    assert [check for check in found["checks"] if not check["passed"]] == []
    assert {check["case"] for check in found["checks"]} == set(names)
    assert (done.exit_code, found["passed"]) == (0, True)


@pytest.mark.slow
def test_a_kernel_that_is_off_by_one_percent_fails(monkeypatch):
    right = local_ising.acceptance_probability
    monkeypatch.setattr(local_ising, "acceptance_probability", lambda *arguments: 0.99 * right(*arguments))
    done = command("--cases", "metropolis,stream")
    verdicts = {tuple(line.split()[:2]): line.split()[-1] for line in done.stdout.splitlines() if line}
    assert (done.exit_code, verdicts["metropolis", "energy"], verdicts["stream", "wrong"]) == (1, "FAILED", "ok")
    assert "validation failed" in done.stderr


def test_a_case_that_raises_is_a_failure_and_the_others_run(monkeypatch):
    monkeypatch.setitem(cases.CASES, "hop", lambda seed: 1 / 0)
    found = mc.validate(["hop", "stream"])
    assert (found.passed, found.to_pandas()["passed"].tolist()) == (False, [False, True])
    assert "hop: ZeroDivisionError" in str(found)


@pytest.mark.parametrize(("measured", "error"), [(math.nan, 0.01), (1, math.nan), (1.001, 0), (2, 1), (0.94, 0.01)])
def test_what_does_not_pass(measured, error):
    assert Check("", "", 1.04, 0.01, 1).passed
    assert not Check("", "", measured, error, 1).passed


def test_an_unknown_case_is_named():
    done = command("--cases", "wolf")
    assert done.exit_code == 2
    assert "did you mean 'wolff'" in done.stderr
