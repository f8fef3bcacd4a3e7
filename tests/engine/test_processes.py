"""Real processes: signals, several devices, peers on the loopback address, and the compilation cache."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest

import jaxmc as mc
from helpers import HEEDING_CTRL_C, ROOT, TIMES, assert_same, slow_cases
from jaxmc.engine.device.batch import Batch
from slow_link import SlowLink

SCAN = [mc.Gaussian(sigma=sigma) for sigma in (1, 2, 3)]
LINE = "sweep gaussian --sigma 1,2,3 --chains 2048 --seed 1 --out scan.nc"
ENDLESS = f"{LINE} --steps 1e9 --warmup 64 --checkpoint-every 0"
IMPATIENT = "from jaxmc.engine import peers; peers.SILENCE = 6; import jaxmc.__main__"


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(line, script=HEEDING_CTRL_C, **variables):
            kept = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
            process = subprocess.Popen(
                [sys.executable, "-c", script, *line.split()],
                cwd=tmp_path,
                env=kept | {"JAX_PLATFORMS": "cpu"} | variables,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def ended(process):
    out, error = process.communicate(timeout=120)
    return process.returncode, out, error


def await_steps(path, beyond, process):
    """The file is read again and again while it is being written."""
    while not path.exists() or (steps := mc.load(path)[0].steps) <= beyond:
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)
    return steps


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def pair(start, line, *script, ports=None):
    ports = enumerate(ports or [free_port()] * 2)
    return [
        start(f"{line} --coordinator 127.0.0.1:{port} --processes 2 --process-id {i}", *script) for i, port in ports
    ]


@pytest.mark.slow
def test_kills_and_signals_lose_nothing(start, tmp_path):
    path, steps = tmp_path / "scan.nc", 0
    for number, code, words in (signal.SIGKILL, -9, ""), (signal.SIGTERM, 143, "terminated"), (2, 130, "interrupted"):
        process = start(ENDLESS)
        await_steps(path, steps, process)
        if number == signal.SIGKILL:
            with pytest.raises(ValueError, match="another run is writing"):
                mc.sweep(SCAN, out=path)
        process.send_signal(number)
        found, _, error = ended(process)
        assert (found, words in error, "Traceback" in error) == (code, True, False)
        assert mc.load(path).interrupted
        steps = max(result.steps for result in mc.load(path))
    # The unbroken run is a command too, because this process may compile with other settings, which round differently.
    line = f"{LINE} --steps {steps + 100} --warmup 64"
    assert [ended(start(each))[0] for each in (line, line.replace("scan.nc", "unbroken.nc"))] == [0, 0]
    assert_same(mc.load(path), mc.load(tmp_path / "unbroken.nc"))


@slow_cases("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_a_checkpoint_that_was_not_due(number, tmp_path, monkeypatch):
    chunk, passed_on = Batch.next_chunk, []
    monkeypatch.setattr(Batch, "next_chunk", lambda batch: (chunk(batch), signal.raise_signal(number))[0])
    earlier = signal.signal(number, lambda *_: passed_on.append(mc.load(tmp_path / "one.nc").steps))
    try:
        with pytest.warns(UserWarning, match="The same call goes on from"):
            result = mc.simulate(SCAN[0], steps=10**9, warmup=0, out=tmp_path / "one.nc", checkpoint_every=1e6)
    finally:
        signal.signal(number, earlier)
    assert mc.load(tmp_path / "one.nc").steps == result.steps > 0
    assert passed_on == [result.steps] * (number == signal.SIGTERM)


@pytest.fixture(scope="module")
def expected():
    return mc.sweep(SCAN, chains=2048, seed=1, steps=300, record="x")


@pytest.mark.slow
def test_four_devices_give_the_same_chains(start, tmp_path, expected):
    process = start(f"{LINE} --steps 300 --record x", JAX_NUM_CPU_DEVICES="4", JAX_LOG_COMPILES="1")
    code, _, log = ended(process)
    assert code == 0
    assert log.count("Finished XLA compilation of jit(fill)") == 4  # once for each device
    assert_same(mc.load(tmp_path / "scan.nc"), expected, rounded=TIMES)


@slow_cases(
    "line",
    [
        "sweep ising --size 4 --bonds bimodal --beta 0.3,0.5,0.7 --tempering --chains 4096 --steps 50 --warmup 32",
        "anneal ising --size 8 --beta 0.5 --chains 8192 --sweeps 2 --betas 0:0.5:40",
        "density-of-states ising --size 4 --chains 2048 --round-trips 3 --time-limit 1000",
    ],
    quick=0,
    ids=["disorder", "annealing", "density"],
)
def test_disorder_and_cooperating_chains_do_not_depend_on_devices_or_processes(start, line):
    def numbers(process):
        code, out, error = ended(process)
        assert code == 0, error
        return re.findall(r'"(?:mean|error|best_energy)":\s*(\[[^\]]*\]|[^,]*)', out)

    line += " --seed 1 --json"
    alone = numbers(start(line))
    assert len(alone) > 1
    assert numbers(start(line, JAX_NUM_CPU_DEVICES="4")) == alone
    assert list(map(numbers, pair(start, line))) == [alone, []]


def test_two_processes_give_the_same_chains_and_one_reports(start, tmp_path, expected):
    first, second = map(ended, pair(start, f"{LINE} --steps 300 --record x --json"))
    assert (first[0], second[:2]) == (0, (0, ""))
    assert json.loads(first[1])["points"][2]["observables"]["x"]["mean"] == expected[2]["x"].mean
    assert_same(mc.load(tmp_path / "scan.nc"), expected, rounded=TIMES)


@pytest.mark.slow
def test_two_processes_finish_over_a_slow_link_and_send_little(start, tmp_path):
    chains, port = 2**15, free_port()
    line = f"run gaussian --chains {chains} --steps 300 --seed 1 --out run.nc --strict"
    with SlowLink(port, rate=2e6) as link:
        first, second = map(ended, pair(start, line, ports=[port, link.port]))
    assert (first[0], second[:2]) == (0, (0, ""))
    assert "devices 2 x cpu" in first[1]
    assert link.bytes["down"] < 10 * chains < link.bytes["up"] < 500 * chains
    assert_same(mc.load(tmp_path / "run.nc"), mc.simulate(mc.Gaussian(), chains=chains, steps=300, seed=1), TIMES)


@pytest.mark.slow
def test_the_recipe_for_python_returns_the_whole_result_in_each_process_over_a_slow_link(start, tmp_path, expected):
    (recipe,) = re.findall(r"^```py\n(.*?)^```", (ROOT / "docs/long-runs.md").read_text(), re.DOTALL | re.MULTILINE)
    script = (
        "import sys, jax, jaxmc as mc\n"
        "address, processes, process_id = sys.argv[2], 2, int(sys.argv[-1])\n"
        f"{recipe}models = [mc.Gaussian(sigma=sigma) for sigma in (1, 2, 3)]\n"
        "mc.sweep(models, chains=2048, seed=1, steps=300, record='x').save(f'{process_id}.nc')"
    )
    with SlowLink(port := free_port(), rate=2e6) as link:
        assert [ended(each)[0] for each in pair(start, "", script, ports=[port, link.port])] == [0, 0]
    for number in range(2):
        assert_same(mc.load(tmp_path / f"{number}.nc"), expected, rounded=TIMES)


@pytest.mark.slow
@pytest.mark.parametrize("victim", [1, 0])
def test_peers_stay_on_their_address_and_report_a_death(start, tmp_path, victim):
    processes = pair(start, ENDLESS, IMPATIENT)
    steps = await_steps(tmp_path / "scan.nc", 0, processes[0])
    sockets = [each for process in processes for each in psutil.Process(process.pid).net_connections()]
    assert sum(each.status == psutil.CONN_LISTEN for each in sockets) == 1
    assert {each.laddr.ip.removeprefix("::ffff:") for each in sockets} == {"127.0.0.1"}
    processes[victim].kill()
    code, _, error = ended(processes[1 - victim])
    assert code != 0
    assert "has died" in error.splitlines()[-1]
    assert mc.load(tmp_path / "scan.nc")[0].steps >= steps


@pytest.mark.slow
def test_a_write_that_fails_ends_the_process_in_good_order(start, tmp_path):
    limited = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (700_000, -1)); import jaxmc.__main__"
    code, _, error = ended(start(f"{LINE} --steps 300 --record x", limited))
    assert (code, error.count("\n")) == (1, 1)
    assert "scan.nc could not be written: File too large" in error
    assert len(mc.load(tmp_path / "scan.nc")) == 3


@pytest.mark.slow
def test_the_second_command_compiles_nothing_and_a_cut_entry_is_mended(start, tmp_path):
    def run():
        line, own = "run gaussian --chains 8 --steps 10 --seed 1", str(tmp_path / "cache")
        code, out, log = ended(start(line, XDG_CACHE_HOME=own, JAX_EXPLAIN_CACHE_MISSES="1"))
        assert "Error" not in log
        return code, out, "PERSISTENT COMPILATION CACHE MISS" in log

    first = run()
    (entry,) = tmp_path.glob("cache/jaxmc/*/jit_fill-*")
    assert first == (0, first[1], True)
    assert run() == (0, first[1], False)
    entry.write_bytes(entry.read_bytes()[:100])
    assert run()[:2] == first[:2]
    assert not entry.exists() or entry.stat().st_size > 100
