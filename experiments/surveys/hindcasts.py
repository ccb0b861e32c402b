"""Forecasts of real surveys' last years, from models that were chosen and fitted on the earlier ones.

Broadbalk: Hull, Moss and Perryman (2023), Electronic Rothamsted Archive, doi:10.23637/rbk1-weeds_1991-2021_01.
Barberry: Smithsonian Conservation Biology Institute ForestGEO; Shen and others (2016). Both are CC BY 4.0.
"""

from pathlib import Path

import pandas as pd

import patchsim
from experiments.surveys.models import between, one_stage

FALLOW = " or ".join(f"year == {year - 1990}" for year in (1994, 2001, 2008, 2015, 2016))
BROADBALK_MODELS = {
    "wandering": "weather",
    "regulated": "(usual / n) ** regulation * weather",
    "regulated, with fallows": f"(usual / n) ** regulation * weather * (fallow if {FALLOW} else 1)",
}


def broadbalk_scenario(file, species, model):
    """`n` is the plants in a quadrat. The weather lasts, while `showing` affects only that year's survey."""
    births = BROADBALK_MODELS[model]
    priors = between(spread=(0.02, 1.5), showing_spread=(0.02, 2), regulation=(0, 1))
    for name, (low, high) in {"start": (0.01, 10), "usual": (0.01, 10), "fallow": (0.05, 2)}.items():
        priors[name] = {"distribution": "log-uniform", "low": low, "high": high}
    priors = {name: prior for name, prior in priors.items() if name in f"{births} start showing_spread"}
    variation = {"weather": {"cv": "spread"}, "showing": {"cv": "showing_spread", "group": "showing"}}
    survey = {"expected": "25 * (1 - exp(-n * showing)) * 0.998 + 0.025", "distribution": "binomial", "trials": 25}
    scenario = one_stage(
        births,
        "start",
        31,
        columns=18,
        parameters=dict.fromkeys(priors, 0.5) | {"weather": 1, "showing": 1},
        uncertainty=priors,
        environment={"variation": variation, "correlation": "0.5 + 0.4 * exp(-distance / 3)"},
        surveys={species: {"file": str(file)} | survey},
    )
    scenario["run"]["first_year"] = 1991
    return scenario


def scores(fitted):
    """The CRPS of each forecast, and the model's coverage."""
    covered = fitted["coverage"].sel(forecast="model")[0].to_series().rename(lambda level: f"in {level:.0%}")
    return {**fitted["crps"][0].to_series(), **covered, "method": fitted.attrs["method"], "notes": fitted.notes}


def broadbalk(data: Path, folder: Path):
    """Each model forecasts 2004 to 2010 from the years before. The best is fitted to 2010, and scored on the rest."""
    table = pd.read_csv(data / "broadbalk.csv").assign(row=1).rename(columns={"order": "column"}).drop(columns="plot")
    table.to_csv(whole := folder / "broadbalk.csv", index=False)
    table[table["year"] <= 2010].to_csv(early := folder / "broadbalk-to-2010.csv", index=False)
    rows = {}
    for species in ("cirsium_arvense", "papaver_rhoeas"):
        for model in BROADBALK_MODELS:
            fitted = patchsim.fit(broadbalk_scenario(early, species, model), 400, until=2003)
            rows[species, model, "2004-2010"] = scores(fitted)
        best = min(BROADBALK_MODELS, key=lambda model: rows[species, model, "2004-2010"]["model"])
        rows[species, best, "2011-2021"] = scores(patchsim.fit(broadbalk_scenario(whole, species, best), until=2010))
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
