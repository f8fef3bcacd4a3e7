import json
import os
import pty
import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import jaxmc as mc
from helpers import FIELDS, HEEDING_CTRL_C, agrees, slow_cases
from jaxmc.cli import app

COMMAND = [sys.executable, "-m", "jaxmc"]


def invoke(line):
    return CliRunner().invoke(app, line.split())


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.slow
def test_the_main_job():
    line = "run ising --size 32 --beta critical --chains 4096 --steps 2000 --seed 1"
    table, found = invoke(line), strict_json(invoke(line + " --json --strict").stdout)
    rows = {row.split()[0]: row for row in table.stdout.splitlines() if row.endswith(" reliable")}
    assert set(rows) >= {"energy", "magnetization", "specific_heat", "susceptibility", "binder"}
    assert (table.exit_code, table.stderr, found["reliable"]) == (0, "", True)
    for name, truth, error in ("energy", -1.4336584661, 3e-4), ("specific_heat", 1.8467675900, 5e-3):
        estimate = found["observables"][name]
        assert agrees(estimate["mean"], estimate["error"], truth, error)
        assert estimate["tau_int"] > 1
    assert found["observables"]["magnetization"]["tau_int"] is None
    assert " > " in rows["magnetization"]


@slow_cases(
    ("line", "model", "update", "options"),
    [
        ("fleas --fleas 10 --update direct", mc.Ehrenfest(10), mc.Direct(), {}),
        ("gaussian --mean -1 --half-width 2 --start 0.5", mc.Gaussian(-1), mc.RandomWalk(2), {"start": 0.5}),
        ("potts --size 4x6 --q 5 --temperature 2 --thin 2", mc.Potts((4, 6), q=5, beta=0.5), None, {"thin": 2}),
        (
            "ising --size 6 --beta 0 --coupling 1x-2 --update metropolis --lazy",
            mc.Ising(6, beta=0, coupling=(1, -2)),
            mc.Metropolis(lazy=True),
            {},
        ),
        (
            "ising --size 4x2x2 --lattice cubic --beta critical --update wolff --clusters 2 --correlations",
            mc.Ising((4, 2, 2), beta="critical", lattice="cubic"),
            mc.Wolff(2),
            {"correlations": True},
        ),
        ("gaussian --update hmc --step-size 0.5 --leaps 3 --no-adjusted", mc.Gaussian(), mc.HMC(0.5, 3, False), {}),
    ],
    quick=3,
)
def test_json_holds_what_the_library_gives(line, model, update, options):
    found = strict_json(invoke(f"run {line} --chains 64 --steps 1e2 --seed 5 --json").stdout)
    result = mc.simulate(model, update, chains=64, steps=100, seed=5, **options)
    assert (found["seed"], found["steps"], found["warmup"]) == (5, 100, result.warmup)
    assert list(found["observables"]) == list(result)
    for name, estimate in found["observables"].items():
        assert set(estimate) == set(FIELDS)
        assert estimate["mean"] == pytest.approx(result[name].mean, rel=0, abs=0)


def test_strict_exits_3_for_an_unreliable_result():
    line = "run fleas --warmup 0 --steps 20 --seed 1"
    lenient, strict = invoke(line), invoke(line + " --strict --json")
    assert (lenient.exit_code, strict.exit_code) == (0, 3)
    assert "warm-up was too short" in lenient.stdout
    assert "unreliable" in strict.stderr
    assert strict_json(strict.stdout)["reliable"] is False


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ising --size -4 --beta 1", "size"),
        ("ising --size 4,8 --beta 1", "--size takes one value, not '4,8': jaxmc sweep"),
        ("ising --size 4 --beta 0.4:0.5:3", "--beta takes one value"),
        ("study.toml", "jaxmc sweep study.toml"),
        ("ising --size 4", "--beta or --temperature"),
        ("ising --beta 1", "--size"),
        ("ising --size 4 --beta 1 --temperature 1", "beta and temperature"),
        ("ising --size 4 --beta nan", "beta"),
        ("potts --size 4 --beta 1 --q 1", "q must"),
        ("potts --size 4 --beta 1 --q 3 --hits 2", "--hits does not apply to heat-bath"),
        ("ising --size 8 --beta 1 --update hop", "update"),
        ("ising --size 8 --beta 1 --update heatbath", "did you mean 'heat-bath'"),
        ("gaussian --size 8", "--size does not apply"),
        ("gaussian --chains many", "chains"),
        ("isign", "did you mean 'ising'"),
        ("ising --size 1e5 --beta 1", "would need about"),
    ],
)
def test_bad_input_exits_2_with_one_line(line, message):
    done = invoke(f"run {line} --json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(("word", "meant"), [("ising", "'run ising'"), ("simulate", "'run'")])
def test_a_missing_run_is_suggested(word, meant):
    done = invoke(f"{word} --size 8")
    assert done.exit_code == 2
    assert f"Did you mean {meant}?" in done.stderr


def test_out_says_that_it_writes_no_csv():
    assert "a.csv will be a netCDF file" in invoke("run ising --out a.csv").stderr


def test_the_help_cuts_no_summary_short():
    listed = CliRunner().invoke(app, ["--help"], terminal_width=78).stdout.partition("Commands:")[2]
    assert "validate" in listed
    assert "..." not in listed


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["--version"]])
def test_help_imports_nothing_slow(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "jaxmc" in done.stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "scipy"}


def test_a_terminal_shows_progress_and_ctrl_c_prints_what_was_measured():
    terminal, far_end = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", HEEDING_CTRL_C, "run", "gaussian", "--steps", "1e12", "--json"],
        stdout=subprocess.PIPE,
        stderr=far_end,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(far_end)
        try:
            shown = b""
            while not re.search(rb"measuring.* [1-9][\d,]* updates", shown):
                shown += os.read(terminal, 4096)
            process.send_signal(signal.SIGINT)
            found = strict_json(process.communicate(timeout=60)[0])
        finally:
            process.kill()
            os.close(terminal)
    assert (process.returncode, found["interrupted"]) == (130, True)
    assert 0 < found["steps"] < 1e12
    assert agrees(found["observables"]["x2"]["mean"], found["observables"]["x2"]["error"], 1, 0.1)
