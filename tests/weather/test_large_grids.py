"""The methods that take over on large grids give what the plain ones do."""

import numpy as np
import pytest
import scipy.fft
import xarray as xr

import patchsim
from patchsim.landscape.landscape import Grid
from patchsim.weather.circulant import embed


def weather(correlation, method, columns=6, rows=5, years=1, replicates=1, **more):
    """Each year's density is that year's lognormal multiplier."""
    scenario = {
        "run": {"years": years, "replicates": replicates, "keep": replicates, "seed": 3},
        "species": {"stages": ["one", "draw"]},
        "parameters": {"w": 1},
        "seasons": [{"name": "s", "matrix": [[1, 0], [0, 0]], "births": [[0, 0], ["w", 0]]}],
        "landscape": {"grid": {"columns": columns, "rows": rows, "spacing": 10}, **more},
        "initial": {"density": {"one": 1}},
        "environment": {"variation": {"w": {"cv": 0.5}}, "correlation": correlation, "method": method},
    }
    return patchsim.load(scenario)


@pytest.mark.parametrize(
    "correlation",
    [
        lambda d: np.exp(-np.sqrt(d) / 5),
        lambda d: np.exp(-d / 30),
        lambda d: np.exp(-d / 3000),  # far beyond the grid, so the smallest torus fails
        lambda d: np.exp(-((d / 150) ** 2)),
        lambda d: 0.3 + 0 * d,
    ],
)
@pytest.mark.parametrize("shape", [(17, 24), (1, 40)])
def test_an_embedding_has_exactly_the_covariance_asked_for(correlation, shape):
    amplitude = embed(Grid(shape[1], shape[0], 10), correlation, np.inf)
    implied = scipy.fft.fft2(amplitude**2).real[: shape[0], : shape[1]]
    expected = correlation(10 * np.hypot(*np.indices(shape)))
    expected[0, 0] = 1
    np.testing.assert_allclose(implied, expected, atol=2e-9)


@pytest.mark.parametrize("method", ["fft", "cholesky"])
def test_both_methods_draw_the_same_covariance_around_a_hole(method):
    zones = {"habitat": "not (column == 3 and row > 1)"}
    result = patchsim.simulate(weather("exp(-distance / 40)", method, years=4, replicates=3000, zones=zones))
    assert result.attrs["weather_method"] == method
    sigma = np.sqrt(np.log(1.25))
    draws = result.patch_density.sel(stage="draw", year=slice(1, None)).squeeze().values
    normals = np.log(draws) / sigma + sigma / 2
    flat = normals.reshape(-1, result.sizes["patch"])
    x, y = result.x.values, result.y.values
    expected = np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 40)
    assert np.abs(flat.T @ flat / len(flat) - expected).max() < 4 * np.sqrt(2 / len(flat))
    # One transform serves two years, which must still be independent.
    assert np.abs(normals[:, 0].T @ normals[:, 1] / len(normals)).max() < 4.5 / np.sqrt(len(normals))


def test_the_method_is_chosen_by_size_and_recorded():
    methods = [patchsim.simulate(weather("exp(-distance / 9)", "auto", side, side)).weather_method for side in (9, 40)]
    assert methods == ["cholesky", "fft"]
    assert patchsim.simulate(weather("exp(-distance / 9000)", "auto", 30, 30)).weather_method == "cholesky"


def test_a_correlation_that_cannot_be_embedded_is_refused():
    with pytest.raises(patchsim.ScenarioError, match="negative eigenvalues"):
        patchsim.simulate(weather("0.9 * (distance < 15)", "fft"))


def test_one_huge_replicate_is_the_same_on_any_number_of_threads():
    sizes = {"landscape.grid.columns": 300, "landscape.grid.rows": 250, "run.years": 3, "run.replicates": 1}
    lasting = {"environment.lasting.seed_set": {"cv": 0.3, "correlation": "exp(-distance / 10)"}}
    scenario = patchsim.load("thistle-extinction").replace(sizes | lasting)
    result = patchsim.simulate(scenario, threads=1)
    assert (result.weather_method, result.dispersal_method) == ("fft", "stencil")
    xr.testing.assert_identical(result, patchsim.simulate(scenario, threads=3))
    by_zone = result.patch_mean.groupby("patch_zone").mean().rename(patch_zone="zone").sel(zone=result.zone)
    np.testing.assert_allclose(result.density.squeeze("replicate"), by_zone.transpose(..., "zone", "stage"), rtol=1e-11)


@pytest.mark.parametrize(("edges", "north"), [("lose", "dy"), ("keep", "dy"), ("keep", "abs(dy)")])
def test_the_sparse_product_agrees_with_the_stencil(edges, north):
    changes = {"landscape.grid.columns": 120, "landscape.grid.rows": 90, "landscape.zones.field": "column % 7 > 0"}
    changes |= {"run.replicates": 2, "run.years": 6, "strategies": None, "environment.correlation": 0}
    changes |= {"dispersal.wind.max_distance": 30, "dispersal.wind.edges": edges}
    results = [
        patchsim.simulate(patchsim.load("thistle-invasion").replace(changes | {"dispersal.wind.rate": rate}))
        for rate in (f"0.01 * exp((dx + {north} / 2) / 40){by_patch}" for by_patch in ("", " + 0 * x"))
    ]
    assert [result.dispersal_method for result in results] == ["stencil", "sparse matrix"]
    xr.testing.assert_allclose(*(result.drop_vars("patch_sd") for result in results), rtol=1e-12, atol=0)
    assert 0 < results[0].occupancy.sel(zone="field", year=6).max() < 0.2
