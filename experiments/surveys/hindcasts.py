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
    "wandering": "weather * local",
    "regulated": "(usual * quality / n) ** regulation * weather * local",
    "regulated, with fallows": f"(usual * quality / n) ** regulation * weather * local * (fallow if {FALLOW} else 1)",
}


def broadbalk_scenario(file, plots, species, model, last_year=2021):
    """`n` is the plants in a quadrat, and each plot keeps its own `quality`.

    Growth has `weather` for all plots and `local` luck for each. How well the weed shows has the same two parts, and
    affects only that year's survey.
    """
    births = BROADBALK_MODELS[model]
    yearly = {"weather": 1, "local": 0, "showing": 1, "local_showing": 0}  # each with its correlation between plots
    priors = between(unlikeness=(0.05, 4), **{f"{name}_spread": (0.02, 2) for name in yearly}, regulation=(0, 1))
    for name, (low, high) in {"start": (0.003, 10), "usual": (0.003, 10), "fallow": (0.05, 2)}.items():
        priors[name] = {"distribution": "log-uniform", "low": low, "high": high}
    for name in ("regulation", "usual", "fallow"):
        if name not in births:
            del priors[name]
    environment = {
        "lasting": {"quality": {"cv": "unlikeness", "correlation": "exp(-distance / 3)"}},
        "variation": {name: {"cv": f"{name}_spread", "group": name} for name in yearly},
        "correlation": yearly,
    }
    expected = "25 * (1 - exp(-n * showing * local_showing))"
    survey = {"expected": expected, "distribution": "binomial", "trials": 25}
    surveyed = [year for year in range(1991, last_year + 1) if year not in FALLOW_YEARS]
    scenario = one_stage(
        births,
        "start * quality",
        31,
        landscape={"table": plots, "spacing": 1},
        parameters=dict.fromkeys(priors, 0.5) | dict.fromkeys([*yearly, "quality"], 1),
        uncertainty=priors,
        environment=environment,
        surveys={species: {"file": str(file), "only": {"year": surveyed}} | survey},
    )
    scenario["run"]["first_year"] = 1991
    return scenario


def scores(fitted):
    """The CRPS of each forecast, and the model's coverage."""
    covered = fitted["coverage"].sel(forecast="model")[0].to_series().rename(lambda level: f"in {level:.0%}")
    about = {name: fitted.attrs[name] for name in ("exact", "method", "notes")}
    return {**fitted["crps"][0].to_series(), **covered, **about}


def broadbalk_plots(data: Path, folder: Path):
    """A table of the 18 plots, in a row across the field."""
    plots = pd.read_csv(data / "broadbalk.csv", dtype=str).drop_duplicates("plot")
    return written(folder / "broadbalk-plots.csv", plot=plots["plot"], column=plots["order"], row=1)


def broadbalk(data: Path, folder: Path):
    """Each model forecasts 2004 to 2010 from the years before. The best is fitted to 2010, and scored on the rest.

    It forecasts those all at once, and then each from the surveys of the year before.
    """
    file, plots = data / "broadbalk.csv", broadbalk_plots(data, folder)
    rows = {}
    for species in ("cirsium_arvense", "papaver_rhoeas"):
        for model in BROADBALK_MODELS:
            fitted = patchsim.fit(broadbalk_scenario(file, plots, species, model, 2010), 400, until=2003)
            rows[species, model, "2004-2010"] = scores(fitted)
        best = min(BROADBALK_MODELS, key=lambda model: rows[species, model, "2004-2010"]["model"])
        for period, ahead in (("2011-2021", None), ("2011-2021, one year ahead", 1)):
            fitted = patchsim.fit(broadbalk_scenario(file, plots, species, best), until=2010, ahead=ahead)
            rows[species, best, period] = scores(fitted)
    return pd.DataFrame.from_dict(rows, orient="index")


def barberry(data: Path, folder: Path):
    """Two fitted surveys leave none to choose a model by, so there is one: each cell grows towards a common ceiling.

    Only one survey is withheld, so forecasting it a year ahead comes to the same.
    """
    priors = between(unlikeness=(0.3, 4), spread=(0.02, 1), regulation=(0, 0.5), growth=(0.5, 2.5), start=(1, 20))
    scenario = one_stage(
        "weather * growth * n ** -regulation",
        "start * quality",
        8,
        landscape={"grid": {"columns": 20, "rows": 32, "spacing": 20}},
        parameters=dict.fromkeys(priors, 0.5) | {"weather": 1, "quality": 1},
        uncertainty=priors,
        environment={
            "lasting": {"quality": {"cv": "unlikeness"}},
            "variation": {"weather": {"cv": "spread"}},
            "correlation": 0,
        },
        surveys={"barberry": {"file": str(data / "scbi_invasives.csv"), "expected": "n", "distribution": "poisson"}},
    )
    scenario["run"]["first_year"] = 2011
    return pd.DataFrame.from_dict({"barberry": scores(patchsim.fit(scenario, until=2014))}, orient="index")
