import os

import jax
import pytest
from hypothesis import settings

from jaxmc import compiling
from jaxmc.engine.device import tiling
from jaxmc.storage import result_file

pytest.register_assert_rewrite("helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# This JAX still has XLA's older code generator, which compiles in a third less time and makes slower code.
if jax.__version_info__ == (0, 10, 2) and os.environ.get("JAXMC_TEST_OLD_XLA"):
    compiling.CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False  # not by XLA_FLAGS: the routes of a GPU would hang

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: _compilations.append(event) if "backend_compile" in event else None
)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The commands that tests start keep their compilations out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def compilations():
    """A list that grows by one for each program that XLA compiles."""
    _compilations.clear()
    return _compilations


@pytest.fixture
def checkpoints(monkeypatch):
    """Short chunks, and a copy of each file that is written."""
    kept, write = [], result_file.write

    def keeping(path, found):
        write(path, found)
        kept.append(path.read_bytes())

    monkeypatch.setattr(result_file, "write", keeping)
    monkeypatch.setattr(tiling, "MAX_CHUNK", 23)
    return kept
