"""A user's lattice model, and the built-in ones on the same protocol: their values, their messages and their files."""

import pickle
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import accelerator
import jaxmc as mc
from helpers import TIMES, assert_mean, assert_same, slow_cases, tau_agrees
from jaxmc.exact.rings import ring_energy
from own_models import Clock, OwnIsing, Rotor, SpinOne
from twins import all_states, boltzmann, energies

SLOW = pytest.mark.slow
BETA_C = mc.Ising(4, beta="critical").beta
WHEEL = mc.Graph([*((0, i) for i in range(1, 21)), *((i, i + 1) for i in range(1, 20, 2))], np.linspace(-1, 1, 30))
CLIQUE = mc.Graph.of(1 - np.eye(10))


def assert_enumerated(model, update=None, **options):
    result, truths = mc.simulate(model, update, seed=1, **{"chains": 256} | options), mc.exact.enumeration(model)
    for name in "energy", "abs_magnetization", "specific_heat", "susceptibility", "binder":
        assert_mean(result[name], truths[name], 0.02)
    return result


def test_six_lines_give_a_model_that_agrees_with_enumeration_and_loads_without_its_code(tmp_path):
    model = SpinOne(3, temperature=1.6, crystal=1)
    result = assert_enumerated(model, record="energy", out=tmp_path / "run.nc")
    assert (model.beta, model.temperature, model.crystal) == (0.625, 1.6, 1.0)
    assert replace(model, beta=0.5) == SpinOne(3, beta=0.5, crystal=1.0)
    for loaded in mc.load(tmp_path / "run.nc"), pickle.loads(pickle.dumps(mc.load(tmp_path / "run.nc"))):
        assert not isinstance(loaded.model, SpinOne)
        assert (str(loaded), loaded.parameters) == (str(result), result.parameters)
        assert_same(loaded, result)
    truth = mc.exact.enumeration(replace(model, beta=0.65))["specific_heat"]
    assert_mean(mc.reweight(loaded, beta=0.65)["specific_heat"][0], truth, 0.02)
    with pytest.raises(TypeError, match="holds none of its functions"):
        mc.simulate(loaded.model)


@slow_cases(
    "model",
    [
        mc.Ising((3, 3), beta=0.4, boundary=("open", "antiperiodic"), coupling2=-0.3, field=np.arange(9) / 9),
        mc.Ising((3, 4), beta=0.3, lattice="triangular", coupling2=0.2, boundary="open"),
        mc.Ising((2, 3), beta=0.5, lattice="honeycomb", coupling2=-0.2, boundary=("periodic", "open")),
        mc.Ising((2, 2, 3), beta=0.2, lattice="cubic", coupling2=0.2, boundary="antiperiodic"),
        mc.Ising(7, beta=0.5, lattice="chain", coupling2=-0.5),
        mc.Potts((2, 3), q=4, beta=0.7, boundary="open"),
        SpinOne((2, 3), beta=0.6, crystal=0.4, boundary="open"),
        Clock(2, beta=0.8),
    ],
    ids=repr,
)
def test_enumeration_agrees_with_a_plain_sum_over_bonds_found_another_way(model):
    states, weights = all_states(model), boltzmann(model)
    truth = np.average(energies(model, states), weights=weights) / states[0].size
    assert mc.exact.enumeration(model)["energy"] == pytest.approx(truth, rel=1e-6)
    assert float(model.log_density(states[5])) == pytest.approx(-model.beta * energies(model, states[5:6])[0], abs=1e-5)


@SLOW
@slow_cases(
    ("model", "update"),
    [
        (mc.Ising(4, beta=0.4, boundary="open", coupling=-1), None),
        (mc.Ising(4, beta=0.4, boundary=("antiperiodic", "periodic")), None),
        (mc.Ising(4, beta=0.4, coupling2=-0.4), None),
        (mc.Ising(WHEEL, beta=0.5), None),
        (mc.Ising(CLIQUE, beta=0.1), mc.Wolff()),
        (mc.BlumeCapel(CLIQUE, beta=0.15, crystal_field=0.5), None),
        (mc.Potts(3, q=3, beta=0.9, boundary="open"), mc.SwendsenWang()),
        (Clock((2, 3), beta=0.8), None),
        (OwnIsing(4, beta=0.3, field=0.5), None),
    ],
    ids=repr,
    in_ci=4,
)
def test_boundaries_and_graphs_agree_with_enumeration(model, update):
    assert_enumerated(model, update)


@SLOW
def test_ising_as_a_lattice_model_agrees_with_kaufman():
    result = mc.simulate(OwnIsing(16, beta=BETA_C), mc.Wolff(), chains=128, seed=1)
    assert_mean(result["energy"], -1.4530648528, 0.003)
    assert_mean(result["specific_heat"], 1.4987049594, 0.03)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize(
    ("update", "energy", "order"),
    [
        (mc.HeatBath(), 1.63766, 1.95995),
        (mc.HeatBath("sequential"), 1.64105, 1.93545),
        (mc.HeatBath("random"), 3.16493, 3.68869),
        (mc.Metropolis("random"), 2.68768, 2.92175),
        (mc.Metropolis(lazy=True), 3.80746, 4.04657),
    ],
    ids=str,
)
def test_it_has_the_dynamics_of_the_4_x_4_lattice(update, energy, order):
    result = mc.simulate(OwnIsing(4, beta=BETA_C), update, chains=512, steps=4096, seed=1)
    assert tau_agrees(result["energy"], energy, 0.03)
    assert tau_agrees(result["abs_magnetization"], order, 0.03)


RINGS = {
    (mc.XY, 1): -0.44888514,
    (mc.XY, 2): -0.72162812,
    (mc.Heisenberg, 1): -0.31327905,
    (mc.Heisenberg, 2): -0.54393272,
}
OVERRELAXED = mc.Cycle(mc.Overrelaxation(), mc.Metropolis())


def test_the_closed_form_of_a_ring_has_the_known_values():
    for (kind, beta), truth in RINGS.items():
        assert ring_energy(kind(8, beta=beta, lattice="chain")) == pytest.approx(truth, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "update"),
    [(mc.XY, None), (mc.XY, mc.SwendsenWang()), (mc.Heisenberg, OVERRELAXED), (mc.Heisenberg, mc.Wolff(2))],
    ids=str,
)
def test_rings_of_vectors_have_their_exact_energy(kind, update):
    for result in mc.sweep([kind(8, beta=beta, lattice="chain") for beta in (1, 2)], update, chains=256, seed=1):
        assert_mean(result["energy"], RINGS[kind, result.model.beta], 0.002)
        assert abs(result["energy"].mean - ring_energy(replace(result.model, beta=1.1 * result.model.beta))) > 0.015
        assert np.allclose(np.linalg.norm(result.state, axis=-1), 1, atol=1e-6)


@SLOW
@pytest.mark.long
def test_xy_has_its_reference_values():
    small = mc.simulate(mc.XY(4, beta="critical"), OVERRELAXED, seed=1)
    for name, truth in {"energy": -1.49873, "specific_heat": 0.7617, "stiffness": 0.80272}.items():
        assert_mean(small[name], truth, 0.005, 1e-4)
    large = mc.simulate(
        mc.XY(16, beta=1.1199), mc.Cycle(mc.Wolff(2), *OVERRELAXED.updates), chains=256, correlations=True, seed=1
    )
    assert_mean(large["stiffness"], 0.72536, 0.002, 7e-5)
    assert_mean(large["correlation_length"], 16 * 0.79953, 0.1, 0.003)
    assert_mean(large["magnetization2"], 133.011 / 256, 0.001, 4e-5)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("update", [None, mc.HMC(0.3, 5), mc.Cycle(mc.Wolff(1), *OVERRELAXED.updates)], ids=str)
def test_phi4_has_its_reference_values(update):
    result = mc.simulate(mc.Phi4(3, mass2="critical", quartic=1), update, chains=512, seed=1)
    assert_mean(result["phi2"], 0.8376, 0.003, 2e-4)
    assert_mean(result["magnetization2"], 5.857 / 9, 0.003, 1e-3 / 9)


@SLOW
def test_a_field_on_vectors_is_seen_and_overrelaxation_stays_right_in_it():
    alone = mc.Graph([(0, 1)], [0])
    result = mc.simulate(Rotor(alone, beta=1, pull=1.5), OVERRELAXED, chains=512, seed=1)
    assert_mean(result["magnetization"][1], scipy.special.i1(1.5) / scipy.special.i0(1.5), 0.003)
    with pytest.raises(ValueError, match="no reflection of all spins changes"):
        mc.simulate(Rotor(4, beta=1, pull=0.01), mc.Wolff())


@SLOW
def test_correlations_follow_the_order_parameter_and_come_back_from_a_file(tmp_path):
    own = mc.simulate(OwnIsing(6, beta=0.3, field=0.1), correlations=True, seed=1, out=tmp_path / "run.nc")
    built_in = mc.simulate(mc.Ising(6, beta=0.3, field=0.1), correlations=True, seed=1)
    for name, index in ("correlation", 1), ("correlation", 3), ("correlation_length", ()):
        one, other = (result[name][index] if index else result[name] for result in (own, built_in))
        assert_mean(one, other.mean, 0.01, other.error)
    loaded = mc.load(tmp_path / "run.nc")
    assert np.array_equal(loaded.chain_means("correlation_length"), own.chain_means("correlation_length"))


@SLOW
def test_ten_temperatures_at_three_crystal_fields_compile_what_one_point_does(compilations):
    options = {"chains": 16, "steps": 40, "warmup": 8}
    mc.simulate(SpinOne(5, beta=0.3, crystal=0.25), **options)
    assert compilations
    compilations.clear()
    scan = mc.sweep([SpinOne(5, beta=b, crystal=c) for b in np.linspace(0.4, 0.7, 10) for c in (0, 1, 2)], **options)
    assert not compilations
    assert len({result["energy"].mean for result in scan}) == 30


@SLOW
@pytest.mark.parametrize(
    ("model", "update"),
    [
        (mc.Heisenberg((3, 4), beta=1, boundary="open"), mc.Cycle(mc.Metropolis(), mc.Wolff(2))),
        (mc.Ising(mc.Graph(WHEEL.edges[15:], np.resize([1, -1], 15)), beta=0.5), None),
        (SpinOne(4, beta=0.6), mc.Kawasaki()),
    ],
    ids=str,
)
def test_a_run_goes_on_from_its_file_whatever_the_other_chains(model, update, tmp_path):
    options = {"chains": 40, "warmup": 16, "seed": 1}
    mc.simulate(model, update, steps=45, out=tmp_path / "run.nc", **options)
    fresh = mc.simulate(model, update, steps=70, **options)
    assert_same(mc.simulate(model, update, steps=70, out=tmp_path / "run.nc", **options), fresh, rounded=TIMES)
    assert mc.load(tmp_path / "run.nc").model._geometry == model._geometry
    fewer = mc.simulate(model, fresh.update, steps=70, **options | {"chains": 33})
    assert np.allclose(fewer.state, fresh.state[:33], atol=1e-4)
    assert mc.plot.snapshots(mc.load(tmp_path / "run.nc")).axes


@SLOW
@pytest.mark.parametrize(
    ("model", "update"),
    [
        (mc.Potts(4, q=3, beta=1, boundary="open"), mc.Wolff(2)),
        (mc.BlumeCapel(4, beta=0.6), mc.Cycle(mc.Wolff(2), mc.SwendsenWang())),
    ],
    ids=str,
)
def test_both_routes_find_the_same_embedded_clusters(model, update):
    own = mc.simulate(model, update, chains=32, steps=12, warmup=0, seed=1).state
    with accelerator.pretending():
        assert np.array_equal(mc.simulate(model, update, chains=32, steps=12, warmup=0, seed=1).state, own)


@SLOW
def test_phases_that_keep_their_start_are_marked_and_tempering_mends_them():
    model = mc.BlumeCapel(3, beta=4, crystal_field=1.95)
    assert "start in different ways" in mc.simulate(model, chains=256, seed=1)["density"].reason
    tempered = mc.simulate(model, chains=256, tempering=True, seed=1)
    assert_mean(tempered["density"], mc.exact.enumeration(model)["density"], 0.01)
    scan = mc.sweep([replace(model, beta=beta) for beta in (0.8, 1.2, 1.8, 2.7, 4)], chains=256, tempering=True, seed=1)
    assert_mean(scan[-1]["density"], mc.exact.enumeration(model)["density"], 0.01)


@SLOW
def test_a_users_model_serves_the_crossing_relaxation_efficiency_and_z(tmp_path):
    models = [OwnIsing(size, beta=beta) for size in (4, 6, 8, 12) for beta in (0.42, 0.43, 0.44, 0.45, 0.46)]
    mc.sweep(models, chains=256, steps=1500, start="ordered", seed=1, out=tmp_path / "scan.nc")
    beta = mc.crossing(mc.load(tmp_path / "scan.nc"), omega=1.75).beta
    assert abs(beta.mean - BETA_C) < 5 * beta.error < 0.05
    decays = [
        mc.relaxation(model(6, beta=0.3), mc.HeatBath(), chains=256, steps=3, seed=1)["magnetization"][2]
        for model in (OwnIsing, mc.Ising)
    ]
    assert_mean(decays[0], decays[1].mean, 0.03, decays[1].error)
    assert len(mc.efficiency(models[0], [None], chains=256, time_limit=1).to_pandas()) == 1
    for _ in range(10):  # on a slow machine one call may not reach the second size
        z = mc.dynamic_exponent(
            OwnIsing(4, beta=BETA_C), sizes=(4, 6), chains=256, time_limit=6, seed=1, out=tmp_path / "z.nc"
        )
        if len(z.sizes) == 2 and (z.tau.error < 0.02 * z.tau.mean).all():
            break
    assert z.tau.mean[1] / z.tau.mean[0] == pytest.approx(1.5**2.17, rel=0.2)
    assert str(mc.load(tmp_path / "z.nc")) == str(z)


@slow_cases("model", [mc.Ising((2, 4), beta=0.4), mc.Potts((2, 3), q=3, beta=0.5, boundary="open")], ids=repr)
def test_kawasaki_keeps_the_magnetization_of_its_start(model):
    result, states = mc.simulate(model, mc.Kawasaki(), start=0.5, chains=256, seed=1), all_states(model)
    counts = [np.sort(each.reshape(len(each), -1)) for each in (states, result.state)]
    assert (counts[1] == counts[1][0]).all()
    assert result["abs_magnetization"].mean == pytest.approx(0.5)
    alike = (counts[0] == counts[1][0]).all(1)
    truth = np.average(energies(model, states), weights=boltzmann(model) * alike) / states[0].size
    assert_mean(result["energy"], truth, 0.005)
    assert result.reliable


def model_with(spin=(-1, 0, 1), **methods):
    namespace = {"spin": spin, "bond_energy": lambda self, s, t: -s * t, "__annotations__": {"h": float}, "h": 0.5}
    return dataclass(frozen=True, kw_only=True)(type("Mine", (mc.LatticeModel,), namespace | methods))(4, beta=0.5)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"bond_energy": lambda self, s, t: s * t**2}, r"Mine.bond_energy must be symmetric.*-1 for \(-1, 1\)"),
        ({"spin": "circle"}, r"Mine.bond_energy must return one real number, not float32 of shape \(2,\)"),
        ({"site_energy": lambda self, s: 1 / s}, r"Mine.site_energy\(0\) is inf, and must be finite"),
        (
            {"site_energy": lambda self, s: s if self.h > 0 else 0},
            "Mine.site_energy needs the value.*self.h.*jnp.where",
        ),
        ({"site_energy": lambda self, s: self.beta * s}, "must not depend on beta"),
        ({"spin": None}, "Mine.spin is not set"),
        ({"spin": (1, 1)}, "Mine.spin must list 2 to 256 different numbers"),
        ({"spin": "spere"}, "did you mean 'sphere'"),
    ],
)
def test_a_faulty_model_is_refused_in_its_own_terms(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mc.simulate(model_with(**parts))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.XY(4, beta=1, boundary="antiperiodic"), "only for the Ising model"),
        (lambda: SpinOne(4, beta="critical"), "that of SpinOne is not"),
        (lambda: SpinOne(4, beta=1, crystal=np.nan), "crystal must be a finite number"),
        (lambda: mc.simulate(mc.XY(10**6, beta=1)), "size is too large"),
        (lambda: mc.Phi4(4, mass2=-1, quartic=0), "cannot be normalised"),
        (lambda: mc.Ising(CLIQUE, beta=1, lattice="cubic"), "takes no lattice"),
        (lambda: mc.Ising(4, beta=1, field=[1, 2]), r"one for each site in the shape \(4, 4\)"),
        (lambda: mc.simulate(mc.XY(4, beta=1), mc.HeatBath()), "HeatBath does not fit XY"),
        (lambda: mc.simulate(mc.XY(4, beta=1), mc.HMC(0.1, 2)), "HMC does not fit XY"),
        (lambda: mc.simulate(mc.XY(4, beta=1), start=np.ones((4, 4, 2))), "unit vectors"),
        (lambda: mc.simulate(mc.XY(4, beta=1, boundary="open"), correlations=True), "must be periodic"),
        (lambda: mc.simulate(mc.Ising(4, beta=1), mc.Metropolis(half_width=1)), "half_width is for continuous spins"),
        (lambda: mc.simulate(mc.Ising(4, beta=1), mc.Kawasaki(), start=2), "must lie from -1 to 1"),
        (lambda: mc.simulate(mc.Ising(4, beta=1, coupling2=-0.3), mc.Wolff()), "frustrated"),
        (lambda: mc.simulate(mc.Ising(4, beta=0.3, boundary="open"), start="exact"), "start cannot be 'exact'"),
        (lambda: mc.exact.transfer_matrix(mc.Ising(4, beta=1, boundary="open")), "needs a periodic lattice"),
        (lambda: mc.dynamic_exponent(mc.Ising(CLIQUE, beta=1)), "a Graph has no other sizes"),
    ],
)
def test_what_does_not_fit_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_an_update_that_cannot_reach_every_state_is_a_flaw():
    field = mc.Phi4(4, mass2=1, quartic=1)
    assert "never change their size" in mc.Wolff()._flaw(field)
    assert "keeps the energy" in mc.Overrelaxation()._flaw(field)
    assert not mc.Cycle(mc.Wolff(), mc.Metropolis())._flaw(field)
    assert "between the parts" in mc.Kawasaki()._flaw(mc.Ising(mc.Graph([(0, 1), (2, 3)]), beta=1))


def test_a_subclass_with_its_own_energy_inherits_no_known_value():
    @dataclass(frozen=True)
    class Nematic(mc.XY):
        def __post_init__(self):
            assert self.beta == 0.5

        def bond_energy(self, s, t):
            return -(jnp.dot(s, t) ** 2)

    class Softer(mc.Ising):
        def bond_energy(self, s, t):
            return -s * t / 2

    assert "stiffness" not in Nematic(4, temperature=2)._fluctuations()
    with pytest.raises(ValueError, match="can be 'critical' only"):
        Nematic(4, beta="critical")
    with pytest.raises(ValueError, match="Softer overrides bond_energy"):
        mc.simulate(Softer(4, beta=0.3))


@SLOW
def test_float32_says_when_it_is_too_coarse_and_x64_is_not():
    model = model_with(site_energy=lambda self, s: 1e6 + 0.3 * s**2)
    assert "too coarse" in mc.simulate(model, chains=64, seed=1)["specific_heat"].reason
    with jax.enable_x64(True):
        assert mc.simulate(model, chains=64, seed=1)["energy"].reliable


@SLOW
def test_rounding_does_not_pass_for_the_fluctuation_of_frozen_spins():
    """The colours of this order parameter have lengths that differ in their last bit."""
    model = mc.Potts(3, q=3, beta=3.7, lattice="triangular", boundary=("open", "periodic"))
    result = mc.simulate(model, mc.SwendsenWang(), chains=16, start="ordered", seed=1)
    assert "smaller than the rounding" in result["abs_magnetization"].reason


@SLOW
def test_chains_that_may_all_have_fallen_into_one_phase_are_marked():
    model = mc.BlumeCapel(3, beta=3, crystal_field=1.95)
    assert "the chosen start could miss one" in mc.simulate(model, start="ordered", chains=64, seed=1)["energy"].reason
    assert "so few chains" in mc.simulate(replace(model, beta=1), chains=3, steps=10_000, seed=1)["energy"].reason
    assert mc.simulate(replace(model, beta=0.3), chains=3, steps=10_000, seed=1)["energy"].reliable


def test_the_planar_blume_capel_point_is_where_strips_have_the_ising_gap():
    """A strip of width L has the gap 2π/8L at a β that nears the critical one as L^-3."""
    spins = np.array([-1.0, 0, 1])

    def excess(beta, width):
        row = np.meshgrid(*[spins] * width, sparse=True)
        within = np.exp(beta / 2 * sum(row[i - 1] * row[i] for i in range(width))).ravel()

        def transfer(weights):
            weights = within * weights
            for _ in range(width):
                weights = (weights.reshape(3, -1).T @ np.exp(beta * np.outer(spins, spins))).ravel()
            return within * weights

        matrix = scipy.sparse.linalg.LinearOperator((3**width, 3**width), transfer)
        leading = scipy.sparse.linalg.eigsh(matrix, 2, return_eigenvectors=False)
        return np.ptp(np.log(leading)) - np.pi / 4 / width

    narrow, wide = (scipy.optimize.brentq(excess, 0.59, 0.592, (width,), xtol=1e-9) for width in (8, 9))
    limit = (9**3 * wide - 8**3 * narrow) / (9**3 - 8**3)
    assert mc.BlumeCapel(8, beta="critical").beta == pytest.approx(limit, abs=5e-6)
