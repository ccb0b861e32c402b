"""The notes on what a model misses: how often they speak of right models, and of wrong ones."""

import numpy as np
import pytest

import patchsim
from experiments.surveys.models import one_stage
from patchsim.fitting.diagnostics import combinations_in, lasting_excess, valley_in

ONE_PEAK = {
    "normal": lambda random, size: random.standard_normal(size),
    "flat": lambda random, size: random.random(size),
    "long tail": lambda random, size: random.lognormal(0, 1.5, size),
    "copies": lambda random, size: random.choice(random.standard_normal(size // 20), size),
}


def survey(random, places=12, years=6, lasting=0.0, scatter=0.3, level=5.0, draws=100):
    """Counts and their predictions. Weather is shared by all places, and also by each half of the field."""
    place, year = np.tile(np.arange(places), years), np.repeat(np.arange(years), places)
    shared, by_half = random.normal(0, 0.5, (draws + 1, years)), random.normal(0, 0.5, (draws + 1, years, 2))
    own = random.normal(0, 0.3, (draws + 1, place.size))
    own[0] = random.normal(0, scatter, place.size) + random.normal(0, lasting, places)[place]
    counts = random.poisson(level * np.exp(shared[:, year] + by_half[:, year, 2 * place // places] + own)).astype(float)
    return counts[1:], counts[0], place, year


@pytest.mark.parametrize("design", [{}, {"places": 40, "years": 2}, {"level": 0.2}, {"scatter": 1.5}])
def test_places_are_rarely_blamed_for_weather_or_scatter(design):
    random = np.random.default_rng(1)
    assert sum(lasting_excess(*survey(random, **design)) is not None for _ in range(100)) <= 2


def test_lasting_differences_are_found():
    random = np.random.default_rng(1)
    assert sum(lasting_excess(*survey(random, lasting=1.2)) is not None for _ in range(50)) >= 40


@pytest.mark.parametrize("design", [{"places": 1}, {"years": 1}, {"level": 0}])
def test_one_place_one_year_or_bare_ground_shows_no_lasting_difference(design):
    assert lasting_excess(*survey(np.random.default_rng(1), lasting=2, **design)) is None


@pytest.mark.parametrize("shape", ONE_PEAK)
def test_one_peak_is_not_taken_for_two(shape):
    random = np.random.default_rng(1)
    assert sum(valley_in(ONE_PEAK[shape](random, size)) is not None for size in [100, 1000] * 100) <= 2


def test_a_small_second_peak_is_found():
    random = np.random.default_rng(1)
    assert 2 < valley_in(np.append(random.normal(0, 1, 850), random.normal(6, 1, 150))) < 5


@pytest.mark.parametrize("draws", [60, 1000])
def test_parameters_that_are_only_correlated_form_no_group(draws):
    random = np.random.default_rng(1)
    for _ in range(20):
        normals = random.standard_normal((draws, 6)) + random.standard_normal((draws, 1))
        assert not list(combinations_in(np.exp(2 * normals), list(range(6))))


def test_a_known_product_and_a_known_sum_are_found_without_their_bystanders():
    random = np.random.default_rng(1)
    values = random.uniform(0.1, 1, (500, 8))
    values[:, 3] = random.normal(1, 0.03, 500) / values[:, 0] / values[:, 2]
    values[:, 7] = random.normal(1, 0.03, 500) - values[:, 4] - values[:, 6]
    assert list(combinations_in(values, list(range(8)))) == [[0, 2, 3], [4, 6, 7]]


@pytest.fixture
def notes(tmp_path):
    def fit(counts, start, **ranges):
        rows = (f"{year},{column},1,{count}" for year in range(1, 7) for column, count in enumerate(counts, 1))
        (tmp_path / "counts.csv").write_text("\n".join(["year,column,row,count", *rows]))
        keys = {
            "surveys": {"count": {"file": str(tmp_path / "counts.csv"), "expected": "n", "distribution": "poisson"}},
            "parameters": dict.fromkeys(ranges, 1),
            "uncertainty": {name: {"low": low, "high": high} for name, (low, high) in ranges.items()},
        }
        return patchsim.fit(one_stage(1, start, 6, columns=len(counts), **keys), 400).attrs["notes"]

    return fit


def test_a_fit_names_the_places_and_the_remedy(notes):
    said = notes([5, 9, 5, 2], "a", a=(0, 20))
    assert "most of all patch 2 (column 2, row 1), and others below, most of all patch 4" in said
    assert "[environment.lasting]" in said


def test_a_fit_tells_of_two_peaks_and_of_a_product(notes):
    assert "a has two peaks, near -" in notes([9] * 4, "a * a", a=(-5, 5))
    assert "a combination of a, b and c" in notes([27] * 4, "a * b * c", a=(1, 9), b=(1, 9), c=(1, 9))
