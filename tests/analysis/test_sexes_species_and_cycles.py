"""Life cycles that one constant, primitive matrix does not describe, against hand calculation and plain iteration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import patchsim
from tests.lifecycles import TWO_ZONES, cycle

MONOGAMY = "min(1, s2 / s1) if s1 > 0 else 0"
HARMONIC = "2 * s2 / (s1 + s2) if s1 + s2 > 0 else 0"


def sexes(mated=MONOGAMY, male=0.4, **more):
    """The stages are young, females and males."""
    fates = [[0, 0, 0], [0.25, "female", 0], [0.25, 0, "male"]]
    births = [[0, f"litter * ({mated})", 0], [0, 0, 0], [0, 0, 0]]
    return cycle(fates, {"female": 0.7, "male": male, "litter": 1.8}, births=births, **more)


def iterated(*steps, start=(1, 1, 1), cycles=500):
    """The growth in the last cycle, and the logarithm of the total."""
    state, logarithm = np.array(start, float), 0.0
    for _ in range(cycles):
        for step in steps:
            state = step(state)
        growth = state.sum()
        state, logarithm = state / growth, logarithm + np.log(growth)
    return growth, logarithm


def harmonic_year(female=0.7, male=0.4, litter=1.8):
    def year(state):
        young, females, males = state
        pairs = 2 * females * males / (females + males)
        return np.array([litter * pairs, 0.25 * young + female * females, 0.25 * young + male * males])

    return year


def test_the_scarcer_sex_sets_growth():
    # Males limit births, so g^2 - male g - litter / 4 = 0.
    found = patchsim.analyze(sexes())
    assert_allclose([found.growth_rate.item(), found.phase_growth_rate.item()], 0.9, rtol=1e-10)
    assert_allclose(found.sensitivity.squeeze(), [0, 0.9 / 1.4, 0.25 / 1.4], atol=1e-7)
    assert_allclose(found.stable_stage.squeeze(), np.array([1, 1.25, 0.5]) / 2.75)
    assert_allclose(found.damping_ratio, 0.9 / 0.7, rtol=1e-7)
    assert_allclose([found.equilibrium.sum(), found.equilibrium_multiplier.item()], [0, 0.9])
    assert "settles into" in found.scope


def test_a_ratio_that_matters_only_when_it_is_uneven():
    # One male serves three females, but lives for one year: g^2 = 3 * litter / 4.
    found = patchsim.analyze(
        sexes("min(1, 3 * s2 / s1) if s1 > 0 else 0", 0).replace({"parameters.female": 0.95, "parameters.litter": 1.6})
    )
    assert_allclose(found.growth_rate, 1.2**0.5)


def test_females_that_outlast_all_breeding_set_growth():
    found = patchsim.analyze(sexes(male=0.1).replace({"parameters.female": 0.95}))
    assert_allclose(found.growth_rate, 0.95)


def test_equal_sexes_are_at_a_corner():
    found = patchsim.analyze(sexes(male=0.7))
    growth = (0.7 + (0.49 + 1.8) ** 0.5) / 2
    assert_allclose(found.sensitivity.sel(parameter="litter"), 0.25 / (2 * growth - 0.7), rtol=1e-5)
    assert "corner" in found.notes


def test_harmonic_mating_matches_iteration():
    found, values = patchsim.analyze(sexes(HARMONIC)), {"female": 0.7, "male": 0.4, "litter": 1.8}
    assert_allclose(found.growth_rate, iterated(harmonic_year())[0], rtol=1e-10)
    for name, value in values.items():
        low, high = (iterated(harmonic_year(**{name: value + step}))[0] for step in (-1e-5, 1e-5))
        assert_allclose(found.sensitivity.sel(parameter=name), (high - low) / 2e-5, rtol=1e-6)
    stable = found.stable_stage.values.ravel()
    added = [iterated(harmonic_year(), start=stable + 1e-6 * unit)[1] for unit in np.eye(3)]
    expected = (np.array(added) - iterated(harmonic_year(), start=stable)[1]) / 1e-6
    assert_allclose(found.reproductive_value.squeeze(), expected, rtol=1e-4)


def test_each_season_and_phase_meets_its_own_ratio():
    hunt = {"name": "hunt", "matrix": [[1, 0, 0], [0, 1, 0], [0, 0, "spared"]]}
    year = {"name": "year", "matrix": [[0, f"1.8 * ({HARMONIC})", 0], [0.25, 0.7, 0], [0.25, 0, 0.4]]}
    scenario = sexes().replace(
        {"seasons": [hunt, year], "rotation": ["open", "shut"], "parameters.spared": {"open": 0.3, "shut": 1}}
    )

    def growth(spared, years):
        return iterated(lambda state: state * [1, 1, spared], *[harmonic_year()] * years)[0]

    found = patchsim.analyze(scenario)
    assert_allclose(found.growth_rate, growth(0.3, 2), rtol=1e-10)
    assert_allclose(found.phase_growth_rate.squeeze(), [growth(0.3, 1), growth(1, 1)], rtol=1e-10)
    slope = (growth(0.30001, 2) - growth(0.29999, 2)) / 2e-5
    assert_allclose(found.sensitivity.sel(parameter="spared", phase="open"), slope, rtol=1e-6)


def test_other_analyses_follow_the_sex_ratio():
    scenario = sexes(strategies={"usual": {}, "spared": {"parameters": {"male": 0.55, "female": 0.8}}})
    assert_allclose(patchsim.break_even(sexes(), "male").break_even, 0.55)
    effects = patchsim.ltre(scenario)
    assert_allclose(effects.exact.squeeze(), [0, 0.1, 0], atol=1e-10)
    assert_allclose(effects.classical.squeeze(), [0, 0.1, 0], atol=1e-3)
    assert "ratios between stages" in patchsim.reproductive_value(sexes()).notes
    drawn = patchsim.sample(sexes(uncertainty={"male": {"low": 0.1, "high": 0.5}}), 10)
    male = drawn["value"].values.ravel()
    assert_allclose(drawn["outcome"].values.ravel(), (male + np.sqrt(male**2 + 1.8)) / 2)


def test_trapping_males_lowers_the_landscapes_growth():
    trap = {"trap": {"removes": {"s2": 0.5}}}
    found = patchsim.analyze(sexes(HARMONIC, landscape=TWO_ZONES, control=trap))
    expected = iterated(harmonic_year(), lambda state: state * [1, 1, 0.5])[0]
    assert_allclose(found.metapopulation_growth_rate, expected, rtol=1e-8)


def test_stochastic_growth_follows_the_sex_ratio():
    # Each year's adults are its young, so growth is 4 * min(w, 0.5) with w lognormal.
    fates = {"name": "growing", "matrix": [[0, 0, 0], [0.5, 0, 0], ["w", 0, 0]]}
    births = {"name": "mating", "matrix": [[0, f"4 * ({MONOGAMY})", 0], [0, 0, 0], [0, 0, 0]]}
    weather = {"variation": {"w": {"cv": 0.3}}}
    found = patchsim.analyze(sexes().replace({"seasons": [fates, births], "parameters.w": 0.5, "environment": weather}))
    spread = np.log(1.09) ** 0.5
    logs = np.minimum(np.random.default_rng(1).normal(-(spread**2) / 2, spread, 2_000_000), 0)
    assert_allclose(found.stochastic_growth_rate, 2 * np.exp(logs.mean()), rtol=1e-3)


def test_selection_is_taken_at_equal_densities_and_says_where_it_leads():
    share = "(s1 / (s0 + s1) if s0 + s1 > 0 else 0)"
    found = patchsim.analyze(cycle([[f"1 - {share} / 2", f"1 - {share}"], [f"{share} / 2", f"1 + {share}"]]))
    assert "equal densities" in found.scope
    assert "loses s0, and the growth of its seasons tends to 2 a year" in found.notes


def test_genotypes_without_selection_keep_their_sensitivities():
    share = "(s1 / (s0 + s1) if s0 + s1 > 0 else 0)"
    found = patchsim.analyze(cycle([[f"a * (1 - {share})"] * 2, [f"a * {share}"] * 2], {"a": 0.8}))
    assert_allclose([found.growth_rate.item(), found.elasticity.item()], [0.8, 1], rtol=1e-8)
    assert "equally fast" in found.notes


def test_two_species_each_get_their_rate():
    scenario = cycle([[0, "a", 0], [0.5, 0, 0], [0, 0, 0.9]], {"a": 4.5})
    for found in (patchsim.analyze(scenario), patchsim.break_even(scenario, "a")):
        assert "(s0, s1; s2)" in found.notes
        assert "1.5 and 0.9 a year" in found.notes


@pytest.mark.parametrize(
    ("matrix", "is_two"),
    [
        ([[1.2, 0, 0], [0.3, 0.5, 0], [0.1, 0, 0.9]], False),  # two stages past breeding
        ([[1.2, 0.1, 0.1], [0, 0.5, 0], [0, 0, 0.9]], False),  # two seed banks that are never refilled
        ([[1.2, 0], [0, 0]], False),  # an unused stage
        ([[1.2, 0, 0], [0, 1.1, 0], [0.1, 0.1, 0.5]], True),  # both leave litter
        ([["2 * exp(-s1)", 0], ["1 - exp(-s1)", 0]], True),  # a host and its parasitoid
    ],
)
def test_what_counts_as_a_second_species(matrix, is_two):
    assert ("two species" in patchsim.analyze(cycle(matrix)).notes) == is_two


@pytest.mark.parametrize(("age", "rotation"), [(3, ["a"]), (4, ["a"]), (7, ["a"]), (3, ["a", "b"]), (8, ["a", "b"])])
def test_stochastic_growth_of_a_strict_cycle(age, rotation):
    matrix = np.diag([0.2] * (age - 1), -1).tolist()
    matrix[0][-1] = "seeds"
    weather = {"variation": {"seeds": {"cv": 0.5}}}
    found = patchsim.analyze(cycle(matrix, {"seeds": 3 * 5 ** (age - 1)}, rotation=rotation, environment=weather))
    error = found.annual_stochastic_growth_rate.item() - (3 / 1.25**0.5) ** (1 / age)
    assert abs(error) < 4 * found.annual_stochastic_growth_rate_se.item() < 0.003


def test_strategies_that_differ_only_in_their_rotation_have_their_own_stochastic_rates():
    strategies = {"even": {}, "uneven": {"rotation": ["a", "a", "b"]}}
    weather = {"variation": {"w": {"cv": 0.1}}}
    found = patchsim.analyze(
        cycle([["w"]], {"w": {"a": 2, "b": 0.5}}, rotation=["a", "b"], environment=weather, strategies=strategies)
    )
    assert_allclose(found.annual_stochastic_growth_rate, np.array([1, 2 ** (1 / 3)]) / 1.01**0.5, rtol=1e-3)


def started(matrix, *densities):
    start = {f"s{index}": density for index, density in enumerate(densities)}
    return patchsim.analyze(cycle(matrix, initial={"density": start}))


ESCAPE = "1 / (1 + 0.1 * s2)"
BIOCONTROL = [[0.4, f"60 * {ESCAPE}", 0], ["0.1 / (1 + 0.02 * s0)", 0, 0], [0, f"10 * (1 - {ESCAPE})", 0]]
RIVALS = [["2 / (1 + 0.01 * s0 + 0.04 * s1)", 0], [0, "2 / (1 + 0.02 * s1 + 0.02 * s0)"]]
PARASITOID = [["3 * exp(-0.1 * s1) / (1 + 0.001 * s0)", 0], ["1 - exp(-0.1 * s1)", 0]]


@pytest.mark.parametrize(
    ("matrix", "start", "state", "note"),
    [
        (BIOCONTROL, (100, 5, 1), (100, 10 / 3, 70 / 3), ""),
        (BIOCONTROL, (), (100, 10 / 3, 70 / 3), ""),
        (BIOCONTROL, (100, 5, 0), (450, 4.5, 0), "lacks s2, which can invade"),
        (RIVALS, (1, 10), (0, 50), "stable has s0 100 per m2"),
        (RIVALS, (10, 1), (100, 0), "stable has s1 50 per m2"),
        (RIVALS, (), (100, 0), "the largest stable one is given"),
        ([["5 * s0 / (4 + s0^2)"]], (2,), (4,), "Allee"),
        ([["5 * s0 / (4 + s0^2)"]], (0.5,), (4,), "dies out"),
        ([[0, "4 / (1 + s1)"], [0.5, 0]], (1, 0), (2, 1), "did not come to rest"),
    ],
)
def test_which_equilibrium_is_given(matrix, start, state, note):
    found = started(matrix, *start)
    assert_allclose(found.equilibrium.values.ravel(), state, rtol=1e-8, atol=1e-9)
    said = " ".join(line for line in found.notes.splitlines() if "equilibrium" in line)
    assert note in said if note else not said
    assert ("Allee" in said) == (len(matrix) == 1)


def test_a_host_and_parasitoid_cycle_around_the_equilibrium_that_has_both():
    found = started(PARASITOID, 20, 5)
    hosts, parasitoids = found.equilibrium.values.ravel()
    escape = np.exp(-0.1 * parasitoids)
    assert_allclose([3 * escape / (1 + 0.001 * hosts), hosts * (1 - escape) / parasitoids], 1)
    assert "cycle or fluctuate" in found.notes
    assert "Allee" not in found.notes


ESCAPES = "exp(-2 * s1 / s0)"
THOMPSON = [[f"2 * {ESCAPES} if s0 > 0 else 0", 0], [f"2 * (1 - {ESCAPES}) if s0 > 0 else 0", 0]]
# Each rival does better where it is common. The first wins if s0 / s1 starts above 1 / 1.8.
PRIORITY = [
    ["(2 * s0 + 0.2 * s1) / (s0 + s1) if s0 + s1 > 0 else 0", 0],
    [0, "(0.2 * s0 + 1.2 * s1) / (s0 + s1) if s0 + s1 > 0 else 0"],
]


@pytest.mark.parametrize(
    ("matrix", "start", "growth", "note"),
    [
        (THOMPSON, (6, 0), 2, "scenario's start. From other starts, the seasons give growth of 0 a year"),
        (THOMPSON, (6, 1), 0, "at the mixture that is analysed"),
        (PRIORITY, (1, 20), 1.2, "growth of 2 a year"),
        (PRIORITY, (1, 1.81), 1.2, "growth of 2 a year"),
        (PRIORITY, (1, 1.79), 2, "growth of 1.2 a year"),
        (PRIORITY, (), 2, "from equal densities. From other starts, the seasons give growth of 1.2 a year"),
        ([[PRIORITY[0][0], 0], [0, 0.1]], (0, 1), 2, "lacks stages that would outgrow the rest"),
    ],
)
def test_the_mixture_is_that_which_the_start_leads_to(matrix, start, growth, note):
    found = started(matrix, *start)
    assert_allclose(found.growth_rate, growth, atol=1e-9)
    assert note in found.notes


def test_a_start_with_only_young_leads_to_both_sexes():
    found = patchsim.analyze(sexes(initial={"density": {"s0": 1}}))
    assert_allclose(found.growth_rate, 0.9)
    assert "other starts" not in found.notes


@pytest.mark.long
@pytest.mark.parametrize(
    ("matrix", "start", "growth"), [(THOMPSON, {"s0": "column == 1"}, 2), (PRIORITY, {"s0": 1, "s1": 20}, 1.2)]
)
def test_weather_and_landscape_follow_the_start(matrix, start, growth):
    scaled = [[f"w * ({entry})" for entry in row] for row in matrix]
    more = {"landscape": TWO_ZONES, "initial": {"density": start}, "environment": {"variation": {"w": {"cv": 0.1}}}}
    found = patchsim.analyze(cycle(scaled, {"w": 1}, **more))
    assert_allclose(found.metapopulation_growth_rate, growth, rtol=1e-6)
    assert_allclose(found.stochastic_growth_rate, growth / 1.01**0.5, rtol=1e-3)


ALTERNATING = {"year_types": {"wet": {"dry": 1}, "dry": {"wet": 1}}}


@pytest.mark.parametrize("seeds", [20, 0.4])
def test_the_cohort_that_alternating_years_favour_sets_growth(seeds):
    # One cohort gains seeds / 2 in two years, and the other 0.2. Where they tie, luck must not count as growth.
    values = {"f": {"wet": seeds, "dry": 2}, "s": {"wet": 0.1, "dry": 0.5}, "w": 1}
    weather = ALTERNATING | {"variation": {"w": {"cv": 0.5}}}
    found = patchsim.analyze(cycle([[0, "f * w"], ["s", 0]], values, environment=weather))
    assert_allclose(found.stochastic_growth_rate, (seeds / 2 / 1.25**0.5) ** 0.5, rtol=2e-3)
    assert "strict cycle" in found.notes
    assert "comes first" not in found.notes


def test_a_rotation_in_step_with_the_years_grows_by_which_comes_first():
    values = {"crop": {"a": 1, "b": 0}, "rain": {"wet": 3, "dry": 1}}
    found = patchsim.analyze(cycle([["1 + crop * rain"]], values, rotation=["a", "b"], environment=ALTERNATING))
    assert_allclose(found.stochastic_growth_rate, 8**0.5, rtol=0.03)
    assert "grow by 2 to 4 per rotation cycle" in found.notes
