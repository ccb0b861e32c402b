"""Fitting a scenario to its surveys."""

import numbers
import os
import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from patchsim.errors import ScenarioError, at
from patchsim.fitting.chains import suits_chains
from patchsim.fitting.clouds import Posterior
from patchsim.fitting.diagnostics import about_parameters, about_places, about_surveys, share_below
from patchsim.fitting.filtering import Filter
from patchsim.fitting.naive import observed_densities
from patchsim.fitting.posterior import Method, draw_posterior
from patchsim.fitting.problem import Problem
from patchsim.fitting.scores import score
from patchsim.fitting.work import Work
from patchsim.landscape.labels import map_attributes, patch_coordinates
from patchsim.processes.dispersal import Dispersal
from patchsim.remarks import unremarked
from patchsim.runs.executors import check_where
from patchsim.runs.journal import Arrays
from patchsim.runs.machine import require_memory, single_threaded_blas
from patchsim.runs.workspace import workspace_for
from patchsim.scenario.provenance import provenance
from patchsim.scenario.scenario import resolve

MAX_DRAWS = 100_000
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def fit(
    scenario: Any,
    draws: int = 1000,
    *,
    until: int | None = None,
    ahead: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Learn a scenario's uncertain parameters, and the state of the field, from surveys.

    The ranges under `[uncertainty]` are the priors, and the tables under `[surveys]` are the data. The scenario's
    strategies play no part.

    Args:
        scenario: A `Scenario`, or anything that `load` takes.
        draws: How many draws from the posterior to keep.
        until: The last year whose surveys are fitted. Later ones are withheld, and the forecast of them is scored. It
            may be a calendar year if the scenario has `run.first_year`. By default all surveys are fitted.
        ahead: With `until`, forecast each withheld year from the surveys at least so many years before it, and not all
            from the last fitted one. The parameters stay those fitted to `until`.
        threads: As for `simulate`.
        executor: As for `simulate`.
        progress: As for `simulate`.
        output: As for `simulate`.

    Returns:
        A dataset to pass to `forecast`. `value` holds equally weighted draws from the posterior, by draw and parameter,
        and `state` holds each draw's state at the last fitted survey. `observed` holds the observations, and
        `predicted` the quantiles of their predictions. With `until`, `crps` and `coverage` score the forecast. The
        attribute `notes` says what to beware of, and `method` and `exact` say how the fit was made.

    Example:
        This survey was simulated with a `plant_growth` of 1.8.

        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> growth = fitted["value"].sel(parameter="plant_growth")
        >>> float(growth.quantile(0.05)) < 1.8 < float(growth.quantile(0.95))
        True
    """
    scenario = resolve(scenario)
    check_where(threads, executor)
    if not isinstance(draws, numbers.Integral) or not 10 <= int(draws) <= MAX_DRAWS:
        raise ScenarioError(f"draws = {draws!r}: this must be a whole number from 10 to {MAX_DRAWS:,}.")
    if until is not None and not isinstance(until, numbers.Integral):
        raise ScenarioError(f"until = {until!r}: this must be a whole year.")
    if ahead is not None and (not isinstance(ahead, numbers.Integral) or int(ahead) < 1):
        raise ScenarioError(f"ahead = {ahead!r}: this must be a whole number of years, 1 or more.")
    if ahead is not None and until is None:
        raise ScenarioError(f"ahead = {ahead} scores withheld years, so it needs `until`, the last year to fit.")
    draws = int(draws)
    until, ahead = (None if each is None else int(each) for each in (until, ahead))
    with workspace_for(output, scenario, ["fit", draws, until, ahead]) as workspace, single_threaded_blas():
        problem = Problem(workspace.seeded(scenario), until)
        with at(scenario.source), unremarked():
            kept = 3 * len(problem.observations) + 3 * problem.model.landscape.size * (len(problem.model.stages) + 1)
            if suits_chains(problem):
                kept += problem.unknowns.size(problem.observations.last_year)
            require_memory(8 * draws * kept, "The fit", "Ask for fewer draws.")
            result = _fit(Work(problem, workspace, threads, executor, progress), draws, ahead)
        return workspace.finish(result)


def _fit(work: Work, draws: int, ahead: int | None) -> xr.Dataset:
    problem, observations = work.problem, work.problem.observations
    notes = _try_the_priors(work)
    posterior, method = draw_posterior(work, draws)
    values = problem.values(posterior.normals)
    followed = method.follower.follow(work, posterior, ahead)
    lost = followed["lost"]
    if lost.all():
        raise ScenarioError("every draw of the fit makes an amount impossible. Narrow the ranges under [uncertainty].")
    if lost.any():  # only the approximate sampler can stray so
        notes.append(f"{lost.sum():,} of the {draws:,} fitted draws made an amount impossible, and others stand in.")
    kept = np.where(lost, work.random.choice(np.flatnonzero(~lost), draws), np.arange(draws))
    followed = {name: each[kept] for name, each in followed.items()}
    posterior = posterior.only(kept)

    if posterior.doubt:
        notes.append(
            f"The sampler has not converged: {posterior.doubt}. Do not rely on these estimates. Fit fewer "
            "parameters, or narrow their ranges."
        )
    notes += about_surveys(observations, followed["predicted"], followed["produced"], work.random)
    notes += about_places(problem, followed["predicted"])
    notes += about_parameters(problem, posterior.normals)
    if later := int(problem.are_invalid(values[kept], in_forecast=True).sum()):
        notes.append(
            f"{later:,} of the {draws:,} fitted draws put an amount out of its range under a strategy or in a later "
            "year. A forecast will refuse them and name the amount, so keep it in range, as with min(1, ...)."
        )
    if followed["impossible"].any():
        notes.append(
            f"By chance, an amount left its range in up to {followed['impossible'].mean():.1%} of the fitted runs in a "
            "year. The fit takes such years not to have happened, but a forecast will stop at one."
        )
    if missing := int(np.isnan(followed["predicted"]).any(axis=1).sum()):
        notes.append(f"In {missing:,} draws an amount left its range, so some predictions leave those draws out.")
    notes += method.notes
    result = _dataset(problem, posterior, method, followed, work.random)
    result["observed_density"] = observed_densities(problem, values[kept])
    result.attrs["notes"] = "\n".join(notes)
    if ahead is not None:
        result.attrs["ahead"] = ahead
    if problem.until is None:
        return result
    return result.merge(score(problem, values[kept], followed["predicted"], ahead))


def _try_the_priors(work: Work) -> list[str]:
    """Refuse an observation that no draw can give, and count the draws that are impossible."""
    problem, observations = work.problem, work.problem.observations
    trial = Filter(16, "apart") if problem.is_random else Filter(1)
    first = int(np.clip(5_000_000 / trial.particles / problem.patch_years, 64, 1000))
    for count in (first, 20 * first):
        values = problem.values(work.random.standard_normal((count, len(problem.names))))
        found = work.over(trial.try_out, values, trial.particles, "Trying the priors")
        produced = found["produced"].sum(axis=0)
        if produced.all():
            break
    if found["lost"].all():
        problem.explain_impossible(values[0])
    if not produced.all():
        row = int(produced.argmin())
        raise ScenarioError(
            f"{observations.describe(row)}: none of {count:,} draws from [uncertainty] can give this observation. "
            + observations.remedy_if_impossible(row)
        )
    notes, lost, rarest = [], int(found["lost"].sum()), int(produced.argmin())
    if lost:
        notes.append(
            f"{lost:,} of {count:,} draws from the priors ({lost / count:.1%}) make an amount impossible, such as a "
            "survival above 1. The fit gives such values no weight."
        )
    disperses = any(isinstance(event, Dispersal) for event in problem.model.events) and not problem.model.sampling
    ruled_out = 1 - produced[rarest] / (count - lost)
    if disperses and ruled_out > 0.05:
        notes.append(
            f"One observation rules out {ruled_out:.0%} of the priors' draws, under which nothing at all gets there: "
            f"{observations.describe(rarest)}. If that is where dispersal is cut off, the cut-off decides the "
            "estimate, so give it a larger max_distance."
        )
    return notes


def _dataset(
    problem: Problem, posterior: Posterior, method: Method, followed: Arrays, random: np.random.Generator
) -> xr.Dataset:
    observations, landscape, draws = problem.observations, problem.model.landscape, len(posterior.normals)
    states = {name.removeprefix("state "): each for name, each in followed.items() if name.startswith("state ")}
    evenly = np.tile(ndtri((np.arange(draws) + 0.5) / draws)[:, None], len(problem.names))
    predicted = followed["predicted"]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a row that no draw reaches
        ends = np.nanquantile(predicted, QUANTILES, axis=0, method="inverted_cdf").T
        means = np.nanmean(predicted, axis=0)

    def variable(dimensions: str, data: Any, long_name: str) -> tuple[Any, ...]:
        return dimensions.split(), data, {"long_name": long_name}

    variables = {
        "value": variable("draw parameter", problem.values(posterior.normals), "Draw from the posterior"),
        "prior": variable("draw parameter", problem.values(random.permuted(evenly, axis=0)), "Draw from the prior"),
        "log_likelihood": variable("draw", posterior.log_likelihood, "Log likelihood of the fitted surveys"),
        "state": variable("draw memory patch", np.stack(list(states.values()), 1), "State after the last fitted year"),
        "observed": variable("observation", observations.seen, "What was seen"),
        "predicted": variable("observation quantile", ends, "What the model predicts from the earlier years"),
        "predicted_mean": variable("observation", means, "The mean of that prediction"),
        "share_below": variable(
            "observation", share_below(predicted, observations.seen, random), "Share of it below what was seen"
        ),
    }
    names = np.array([survey.name for survey in observations.surveys])
    coordinates = patch_coordinates(landscape) | {
        "draw": np.arange(1, draws + 1),
        "parameter": np.array(problem.names, str),
        "key": variable("parameter", np.array(problem.keys, str), "The key that it sets"),
        "memory": list(states),
        "patch": np.arange(1, landscape.size + 1),
        "quantile": list(QUANTILES),
        "observation": np.arange(1, len(observations) + 1),
        "survey": variable("observation", names[observations.survey], "Survey"),
        "year": variable("observation", observations.year, "Year of the run"),
        "place": variable("observation", observations.places(landscape), "Place"),
        "in_patch": variable("observation", observations.patch + 1, "Its patch, or 0 for a mean over many"),
        "withheld": variable("observation", observations.withheld, "Left out of the fit"),
    }
    if first_year := problem.scenario.first_year:
        coordinates["calendar_year"] = variable("observation", observations.year + first_year - 1, "Calendar year")
    attributes = provenance("fit", problem.scenario) | map_attributes(landscape)
    attributes |= {"method": method.name, "exact": int(method.is_exact), "converged": int(not posterior.doubt)}
    attributes |= {"last_year": observations.last_year, "log_evidence": posterior.log_evidence}
    attributes["method_notes"] = "\n".join(method.notes)
    attributes["reading"] = "\n".join(observations.account())
    attributes["survey_warnings"] = "\n".join(problem.survey_warnings)
    return xr.Dataset(variables, coordinates, attributes)
