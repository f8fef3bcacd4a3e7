"""Code decides by the kind of a doubt, so that its sentence can be reworded freely."""

import pickle
from collections import defaultdict

import numpy as np
import pytest

import jaxmc as mc
from helpers import ar1
from jaxmc.stats.verdict.doubt import Doubt, Kind, first_doubt, of_kind, sentences, serious, where
from jaxmc.stats.verdict.stored_doubts import RELEASED, doubts_in, doubts_tree, kind_names, read_doubts

CONSTANT = "it never changed, so no error can be measured"
SHORT_WARMUP = "the warm-up was too short: the early steps shift n by 3.0 error bars or more. Raise warmup above 0"


def decisions(folder):
    """Make the calls that decide by a doubt, and return all that they decide."""
    rng = np.random.default_rng(0)
    x, ones, heavy = ar1(rng, 0.5, 4, 2000), np.ones((4, 2000)), rng.pareto(1.5, (4, 2000))
    fleas = mc.Ehrenfest(20)
    cold = mc.simulate(fleas, chains=64, steps=400, warmup=0, seed=1, record="n")
    cold.save(folder / "cold.nc")
    mc.relaxation(fleas, chains=4096, steps=1, seed=1).save(folder / "relaxation.nc")
    results = {
        "cold": cold,
        "warm": mc.simulate(fleas, chains=64, steps=400, seed=1),
        "target": mc.simulate(fleas, chains=4, target_error={"n": 0.2}, seed=1),
        "kept": mc.analyze(folder / "cold.nc"),
        "cured": mc.analyze(folder / "cold.nc", discard=100),
        "relaxation": mc.load(folder / "relaxation.nc"),
        "with a constant": mc.analyze({"x": x, "one": ones}),
        "with a heavy tail": mc.analyze({"x": x, "heavy": heavy}),
    }
    estimates = {f"{label}: {name}": result[name] for label, result in results.items() for name in result}
    estimates |= {f"compare: {method}": estimate for method, estimate in mc.compare(x[:1, :200]).items()}
    estimates |= {
        "histogram": mc.histogram(heavy, np.arange(4.0)).probability,
        "jackknife": mc.jackknife(lambda a, b: a + b, x, ones),
        "weighted": mc.estimate(x, weights=heavy),
        "samples": mc.sampling.InverseTransform(lambda u: 1 / u).sample(1000, seed=1).estimate(),
    }
    return {
        "reliable": {label: result.reliable for label, result in results.items()},
        "chains": [(run.steps, run.warmup, run.state.tolist()) for run in map(results.get, ("warm", "target"))],
        "kinds": {label: np.ravel(kind_names(estimate._doubt)).tolist() for label, estimate in estimates.items()},
        "entries": {label: np.ravel(estimate.reliable).tolist() for label, estimate in estimates.items()},
    }, cold["n"].reason


@pytest.fixture(scope="module")
def as_worded(tmp_path_factory):
    return decisions(tmp_path_factory.mktemp("doubts"))


@pytest.mark.slow
def test_the_calls_cover_harmless_curable_and_serious_doubts(as_worded):
    reliable, kinds = as_worded[0]["reliable"], as_worded[0]["kinds"]
    assert [label for label in reliable if not reliable[label]] == ["cold", "kept", "with a heavy tail"]
    assert kinds["kept: n"] == ["SHORT_WARMUP"]
    assert kinds["relaxation: n"] == kinds["with a constant: one"] == ["CONSTANT"]
    assert kinds["weighted"] == ["HEAVY_WEIGHTS"]
    assert kinds["samples"] == ["RARE_VALUES"]


@pytest.mark.parametrize("sentence", ["something is amiss", CONSTANT, SHORT_WARMUP])
def test_rewording_every_sentence_changes_no_decision(as_worded, sentence, monkeypatch, tmp_path):
    monkeypatch.setattr(Doubt, "__str__", lambda _: sentence)
    decided, reason = decisions(tmp_path)
    assert reason == sentence != as_worded[1]
    assert decided == as_worded[0]


@pytest.mark.parametrize("kind", Kind)
def test_a_bare_sentence_is_recognised_if_its_kind_matters_after_reading(kind):
    """JSON output has no kinds, so a new wording of one of these needs its line in `RELEASED`."""
    sentence = kind.value.format_map(defaultdict(int))
    doubt = read_doubts(sentence)
    assert doubt.kind is (kind if kind in RELEASED.values() else Kind.STATED)
    assert str(doubt) == sentence


def test_a_tree_without_kinds_is_read_by_its_sentences():
    doubts = doubts_in({"doubts": {"sound": "", "n": SHORT_WARMUP, "entries": ["", CONSTANT, "the step is biased"]}})
    assert doubts["sound"] is None
    assert doubts["n"].kind is Kind.SHORT_WARMUP
    assert doubts_tree(doubts)["doubt_kinds"]["entries"].tolist() == ["", "CONSTANT", "STATED"]
    assert sentences(doubts["entries"]).tolist() == ["", CONSTANT, "the step is biased"]


def test_an_estimate_made_from_text_keeps_its_doubts_when_pickled():
    made = mc.Estimate(np.zeros(3), 0.1, 15, 2.0, 0.1, 100.0, [True, False, False], ["", CONSTANT, "why"])
    estimate = pickle.loads(pickle.dumps(made))
    assert estimate.reason.tolist() == ["", CONSTANT, "why"]
    assert type(estimate[1].reason) is str
    assert of_kind(estimate._doubt, Kind.CONSTANT).tolist() == [False, True, False]
    assert str(serious(estimate._doubt)) == "why"


def test_each_entry_takes_its_first_doubt():
    curved, lumpy = Doubt(Kind.CURVED), Doubt(Kind.LUMPY)
    assert first_doubt(None, where([True, False], curved), lumpy).tolist() == [curved, lumpy]
    assert first_doubt(None, lumpy, where([True, False], curved)) is lumpy
