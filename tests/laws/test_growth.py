import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesinsp as bi
from bayesinsp.laws.growth.geometry import geometry_from_plain, geometry_to_plain

START, END = 0.5, 30.0
TABLE = [0.1, 2.0, 6.0, 25.0], [2.0, 2.07, 1.59, 0.5]
GEOMETRIES = {  # each as the package takes it, and written out plainly
    "constant": (1.12, lambda a: 1.12),
    "power": (bi.PowerGeometry(0.77, -0.23, 25), lambda a: 0.77 * (a / 25) ** -0.23),
    "table": (bi.TableGeometry(*TABLE), lambda a: math.exp(np.interp(math.log(a), *np.log(TABLE)))),
    "plate": (bi.CentreCrack(70), lambda a: math.cos(math.pi * a / 70) ** -0.5),
    "function": (lambda a: 1 + 0.3 * math.sin(a / 4),) * 2,
}


def paris(geometry=1.0, exponent=3.0, start=None, sd=0.1, **load):
    return bi.GrowthLaw(
        "paris",
        critical_size=END,
        geometry=geometry,
        load=bi.Load(stress_range=40, cycles_per_time=1e5, **load),
        exponent=exponent,
        log10_c_mean=-11.5,
        log10_c_sd=sd,
        **(start or {"initial_size": START}),
    )


def assert_kernel_solves(law, speeds):
    """Check both directions for the median unit of each draw, whose da/dt is in `speeds`."""
    cohort, sizes = law.cohort(), np.geomspace(START, END, 9)[1:]
    rates = np.exp(cohort.paces(0.0))[..., None]
    for draw, speed in enumerate(speeds):
        ages = integrate.solve_ivp(
            lambda a, _, speed=speed: 1 / speed(a),
            (START, END),
            [0.0],
            t_eval=sizes,
            rtol=1e-9,
            atol=1e-12,
            max_step=0.5,
        ).y[0]
        assert (cohort.damage_to(sizes) / rates)[draw, 0] == pytest.approx(ages, rel=1e-5)
        assert cohort.size_after(rates * ages)[draw, 0] == pytest.approx(sizes, rel=5e-4)


@pytest.mark.parametrize("exponents", [None, [0.4, 1.0, 1.0 + 1e-9, 2.5]])
def test_exponential_and_power_kernels_agree_with_an_ode_solver(exponents):
    law = bi.GrowthLaw(
        "power" if exponents else "exponential",
        critical_size=END,
        initial_size=START,
        log_rate_mean=-2.0,
        log_rate_sd=0.3,
        **({"exponent": exponents} if exponents else {}),
    )
    assert_kernel_solves(law, [lambda a, m=m: math.exp(-2) * a**m for m in exponents or [1]])


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("exponents", [[3.0], [1.5, 2.0, 3.7]])
def test_the_paris_kernel_agrees_with_an_ode_solver(name, exponents):
    geometry, factor = GEOMETRIES[name]
    speeds = [
        lambda a, m=m: 1e5 * 10**-11.5 * (factor(a) * 40 * math.sqrt(math.pi * a)) ** m
        for m in exponents
    ]
    assert_kernel_solves(paris(geometry, exponents), speeds)


@given(st.floats(0.2, 6), st.floats(0.01, 0.99), st.sampled_from(["constant", "table"]))
def test_size_at_an_age_inverts_age_at_a_size(exponent, share, name):
    cohort = paris(GEOMETRIES[name][0], exponent).cohort()
    size = START + share * (END - START)
    assert cohort.paths(cohort.pace_to(size, 7.0)).size_at(7.0) == pytest.approx(size, rel=1e-7)


def test_a_part_fails_where_the_toughness_is_reached():
    cohort = paris(toughness=40 * math.sqrt(math.pi * 10)).cohort()
    assert cohort.span == pytest.approx(paris().cohort().damage_to(10.0))
    assert cohort.size_after(1e9) == pytest.approx(10.0)


def test_a_crack_under_the_threshold_never_grows():
    law = paris(threshold=1.01 * 40 * math.sqrt(math.pi * START))
    assert law.survival(1e12) == 1
    assert law.cohort().size_after(1e9) == pytest.approx(START)


def test_a_crack_stops_where_a_falling_intensity_meets_the_threshold():
    geometry = bi.PowerGeometry(1.0, -1.0, 1.0)
    cohort = paris(geometry, threshold=40 * math.sqrt(math.pi / 4)).cohort()
    assert cohort.size_after(1e12) == pytest.approx(4.0)
    assert np.isinf(cohort.span).all()


STARTS = {
    "constant": ({"initial_size": START}, lambda z: START + 0 * z),
    "exponential": ({"initial_size_mean": 0.4}, lambda z: 0.4 * stats.expon.ppf(stats.norm.cdf(z))),
    "lognormal": ({"log_initial_mean": -1, "log_initial_sd": 0.5}, lambda z: np.exp(-1 + 0.5 * z)),
}


@pytest.mark.parametrize("kind", STARTS)
@pytest.mark.parametrize("threshold", [0.0, 42.0])
def test_survival_matches_a_plain_simulation(kind, threshold):
    parameters, size_of = STARTS[kind]
    first, second, third = np.random.default_rng(1).standard_normal((3, 200_000))
    starts, stresses = size_of(first), 40 * (1 + 0.15 * second)
    rates = 1e5 * 10 ** (-11.5 + 0.1 * third) * (stresses * math.sqrt(math.pi)) ** 3
    lives = 2 * (starts**-0.5 - END**-0.5) / rates
    lives[stresses * np.sqrt(math.pi * starts) < threshold] = np.inf
    ages = np.quantile(lives, [0.01, 0.1, 0.3])
    law = paris(start=parameters, stress_cov=0.15, threshold=threshold)
    wanted = np.array([0.99, 0.9, 0.7])
    assert (np.abs(law.survival(ages) - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / 2e5)).all()


def test_correlated_spans_give_a_lognormal_life():
    law = bi.GrowthLaw(
        "exponential",
        critical_size=237.8,
        log_rate_mean=-8.587,
        log_rate_sd=0.346,
        log_span_mean=1.942,
        log_span_sd=0.078,
        correlation=0.8,
    )
    spread = math.sqrt(0.346**2 + 0.078**2 - 2 * 0.8 * 0.346 * 0.078)
    life, ages = stats.lognorm(spread, scale=math.exp(1.942 + 8.587)), [9e3, 2e4, 4e4]
    assert 1 - law.survival(ages) == pytest.approx(life.cdf(ages), rel=1e-5)


def test_a_weibull_rate_gives_life_its_lower_tail():
    law = bi.GrowthLaw(
        "exponential", critical_size=20, initial_size=0.25, rate_scale=2e-4, rate_shape=4
    )
    ages = np.array([1.5e4, 2e4, 5e4])
    assert law.survival(ages) == pytest.approx(1 - np.exp(-((math.log(80) / ages / 2e-4) ** 4)))


def test_the_rule_for_many_draws_keeps_small_probabilities_to_a_thousandth():
    start = {"initial_size_mean": 0.04}
    one = paris(start=start, stress_cov=0.15)
    many = paris(start=start, sd=np.full(501, 0.1), stress_cov=0.15)
    ages = one.typical_life() * np.array([0.1, 0.2, 0.5])
    assert many.width < one.width / 2
    assert 1 - many.survival(ages) == pytest.approx(1 - one.survival(ages), rel=1e-3)


def test_the_design_of_zou_and_others_implies_21_megapascals():
    design = bi.SNDesign(
        log10_intercepts=[11.855, 15.091], slopes=[3, 5], knee_cycles=1e7, fatigue_factor=3, life=20
    )
    assert bi.Load(design=design, cycles_per_time=5e6).stress == pytest.approx(21.03, abs=0.005)
    assert design.stress_range(1e4) ** 3 * 6e5 == pytest.approx(10**11.855)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_geometry_survives_being_written_out(name):
    geometry = GEOMETRIES[name][0]
    again = geometry_from_plain(geometry_to_plain(geometry, END))
    assert paris(again).cohort().span == pytest.approx(paris(geometry).cohort().span, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: paris(bi.CentreCrack(50)), "does not fit"),
        (lambda: paris(lambda a: 5 - a), "not a positive finite number"),
        (lambda: paris(start={"initial_size": 31}), "already failed"),
        (lambda: paris(start={"log_initial_mean": 0}), "needs log_initial_sd"),
        (lambda: paris(threshold=5, toughness=4), "not above"),
        (lambda: bi.TableGeometry([2, 1], [1, 1]), "do not increase"),
        (lambda: geometry_from_plain({"plate_widht": 3}), "plate_width"),
        (lambda: geometry_from_plain({"sizes": 1, "factors": 1}), "list of numbers"),
    ],
)
def test_a_bad_law_is_refused_with_its_cause(make, words):
    with pytest.raises(bi.InputError, match=words):
        make()


@pytest.mark.parametrize("threshold", [0.0, 30.0])
def test_merged_nodes_give_the_survival_of_all_the_nodes(threshold):
    law = bi.GrowthLaw(
        "paris",
        critical_size=30,
        geometry=1.12,
        load=bi.Load(stress_range=40, stress_cov=0.15, threshold=threshold, toughness=900),
        exponent=3.1,
        log10_c_mean=[-6.5, -6.2, -6.9],
        log10_c_sd=[0.2, 0.1, 0.4],
        initial_size_mean=0.2,
    )
    ages, nodes = np.geomspace(0.2, 3000, 30), law.nodes(28_657)
    wanted = nodes.weights[0] @ stats.norm.sf(law.cohort(nodes.scores).failing_score(ages))
    assert law.width < 1_000
    assert wanted.min() < 1e-9
    assert -np.expm1(law.log_survival(ages)) == pytest.approx(wanted, rel=2e-3, abs=1e-13)


def test_a_life_that_most_cracks_never_reach_is_infinite():
    load = bi.Load(stress_range=21, stress_cov=0.15, threshold=20, cycles_per_time=5e6)
    keys = {"exponent": 3, "log10_c_mean": -12.7, "log10_c_sd": 0.11, "initial_size_mean": 0.15}
    law = bi.GrowthLaw("paris", critical_size=25, geometry=1.12, load=load, **keys)
    lives = law.sample(40_000, np.random.default_rng(0))
    early, median = bi.predictive_life(law, [0.1, 0.5]).ages
    assert np.mean(lives <= early) == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / 40_000))
    assert median == np.median(lives) == np.inf
