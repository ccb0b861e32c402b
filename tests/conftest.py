import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import patchsim

os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # in the workers, idle BLAS threads then sleep and do not spin
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party reference files beside the checkout, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "scenarios").is_dir():
        pytest.skip("the reference files in ../shared are not on this machine")
    return folder


@pytest.fixture(scope="session")
def fit_file(tmp_path_factory):
    """One quick fit, beside its scenario. Plants double from 2 a patch in 2019, and 2023 is withheld."""
    folder = tmp_path_factory.mktemp("fit")
    rows = [f"{2019 + year},{column},1,,{2 * 2**year}" for year in range(1, 5) for column in (1, 2)]
    (folder / "counts.csv").write_text("\n".join(["year,column,row,zone,count", *rows, "2021,,,field,8"]))
    (folder / "docks.toml").write_text("""
        title = "<b>Docks</b> at $5"
        run = { first_year = 2020, years = 6, replicates = 8, seed = 1 }
        species.stages = ["plants"]
        parameters = { growth = 1, start = 1, unseen = 1 }
        seasons = [{ name = "summer", matrix = [["growth"]] }]
        initial.density.plants = "start"
        landscape.grid = { columns = 3, rows = 1, spacing = 10 }
        landscape.zones = { margin = "column == 1", field = "column > 1" }
        economics = { crop_value = "1000 * unseen", yield_loss = "plants / (100 + plants)", discount_rate = 0.1 }
        surveys.count = { file = "counts.csv", expected = "plants", distribution = "poisson" }
        [uncertainty]
        growth = { low = 1, high = 4 }
        start = { distribution = "log-uniform", low = 0.1, high = 10 }
        "=<i>price" = { key = "parameters.unseen", low = 0.5, high = 1.5 }
        [strategies.nothing]
        [strategies.pulling]
        control.pull = { removes.plants = 0.5, cost = 20 }
    """)
    patchsim.fit(folder / "docks.toml", 100, until=2022, output=folder / "fit.nc")
    return folder / "fit.nc"


@pytest.fixture
def fitted(fit_file):
    with patchsim.open_result(fit_file) as stored:
        return stored.load()
