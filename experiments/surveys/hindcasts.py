"""Forecasts of real surveys' last years, from models that were chosen and fitted on the earlier ones.

Broadbalk: Hull, Moss and Perryman (2023), Electronic Rothamsted Archive, doi:10.23637/rbk1-weeds_1991-2021_01.
Barberry: Smithsonian Conservation Biology Institute ForestGEO; Shen and others (2016). Both are CC BY 4.0.
"""

from pathlib import Path

import pandas as pd

import patchsim
from experiments.surveys.models import between, one_stage, written

FALLOW_YEARS = (1994, 2001, 2008, 2015, 2016)
FALLOW = " or ".join(f"year == {year - 1990}" for year in FALLOW_YEARS)
BROADBALK_MODELS = {
    "wandering": "weather",
    "regulated": "(usual / n) ** regulation * weather",
    "regulated, with fallows": f"(usual / n) ** regulation * weather * (fallow if {FALLOW} else 1)",
}


def broadbalk_scenario(file, plots, species, model, last_year=2021):
    """`n` is the plants in a quadrat. The weather lasts, while `showing` affects only that year's survey."""
    births = BROADBALK_MODELS[model]
    priors = between(spread=(0.02, 1.5), showing_spread=(0.02, 2), regulation=(0, 1))
    for name, (low, high) in {"start": (0.01, 10), "usual": (0.01, 10), "fallow": (0.05, 2)}.items():
        priors[name] = {"distribution": "log-uniform", "low": low, "high": high}
    priors = {name: prior for name, prior in priors.items() if name in f"{births} start showing_spread"}
    variation = {"weather": {"cv": "spread"}, "showing": {"cv": "showing_spread", "group": "showing"}}
    survey = {"expected": "25 * (1 - exp(-n * showing)) * 0.998 + 0.025", "distribution": "binomial", "trials": 25}
    surveyed = [year for year in range(1991, last_year + 1) if year not in FALLOW_YEARS]
    scenario = one_stage(
        births,
        "start",
        31,
        landscape={"table": plots, "spacing": 1},
        parameters=dict.fromkeys(priors, 0.5) | {"weather": 1, "showing": 1},
        uncertainty=priors,
        environment={"variation": variation, "correlation": "0.5 + 0.4 * exp(-distance / 3)"},
        surveys={species: {"file": str(file), "only": {"year": surveyed}} | survey},
    )
    scenario["run"]["first_year"] = 1991
    return scenario


def scores(fitted):
    """The CRPS of each forecast, and the model's coverage."""
    covered = fitted["coverage"].sel(forecast="model")[0].to_series().rename(lambda level: f"in {level:.0%}")
    return {**fitted["crps"][0].to_series(), **covered, "method": fitted.attrs["method"], "notes": fitted.notes}


def broadbalk_plots(data: Path, folder: Path):
    """A table of the 18 plots, in a row across the field."""
    plots = pd.read_csv(data / "broadbalk.csv", dtype=str).drop_duplicates("plot")
    return written(folder / "broadbalk-plots.csv", plot=plots["plot"], column=plots["order"], row=1)


def broadbalk(data: Path, folder: Path):
    """Each model forecasts 2004 to 2010 from the years before. The best is fitted to 2010, and scored on the rest."""
    file, plots = data / "broadbalk.csv", broadbalk_plots(data, folder)
    rows = {}
    for species in ("cirsium_arvense", "papaver_rhoeas"):
        for model in BROADBALK_MODELS:
            fitted = patchsim.fit(broadbalk_scenario(file, plots, species, model, 2010), 400, until=2003)
            rows[species, model, "2004-2010"] = scores(fitted)
        best = min(BROADBALK_MODELS, key=lambda model: rows[species, model, "2004-2010"]["model"])
        fitted = patchsim.fit(broadbalk_scenario(file, plots, species, best), until=2010)
        rows[species, best, "2011-2021"] = scores(fitted)
    return pd.DataFrame.from_dict(rows, orient="index")


def barberry(data: Path, folder: Path):
    """Two fitted surveys leave none to choose a model by, so there is one: each cell grows towards a common ceiling.

    The first year's weather stands for how unlike the cells were to begin with.
    """
    priors = between(unlikeness=(0.3, 4), spread=(0.02, 1), regulation=(0, 0.5), growth=(0.5, 2.5), start=(1, 20))
    scenario = one_stage(
        "weather * (start if year == 1 else growth * n ** -regulation)",
        1,
        8,
        landscape={"grid": {"columns": 20, "rows": 32, "spacing": 20}},
        parameters=dict.fromkeys(priors, 0.5) | {"weather": 1},
        uncertainty=priors,
        environment={"variation": {"weather": {"cv": "unlikeness if year == 1 else spread"}}, "correlation": 0},
        surveys={"barberry": {"file": str(data / "scbi_invasives.csv"), "expected": "n", "distribution": "poisson"}},
    )
    scenario["run"]["first_year"] = 2011
    return pd.DataFrame.from_dict({"barberry": scores(patchsim.fit(scenario, until=2014))}, orient="index")
