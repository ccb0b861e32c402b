"""Spatially explicit metapopulation simulation for weed science and ecology."""

import importlib
from typing import TYPE_CHECKING, Any

from patchsim.errors import ScenarioError, ScenarioWarning

if TYPE_CHECKING:
    from patchsim import plot
    from patchsim.analysis.analyze import analyze
    from patchsim.analysis.break_even import break_even
    from patchsim.analysis.ltre import ltre
    from patchsim.analysis.reproductive_value import reproductive_value
    from patchsim.fitting.fit import fit
    from patchsim.fitting.forecast import forecast
    from patchsim.ramas.convert import convert
    from patchsim.reporting.page import report
    from patchsim.results.compare import compare
    from patchsim.results.export import export
    from patchsim.results.outcomes import outcome
    from patchsim.results.risk import risk
    from patchsim.runs.netcdf import open_result, save
    from patchsim.runs.simulate import simulate
    from patchsim.scenario.scenario import Scenario, load
    from patchsim.studies.optimize import optimize
    from patchsim.studies.sample import sample
    from patchsim.studies.sweep import sweep

__version__ = "1.1.0"
__all__ = [
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "analyze",
    "break_even",
    "compare",
    "convert",
    "export",
    "fit",
    "forecast",
    "load",
    "ltre",
    "open_result",
    "optimize",
    "outcome",
    "plot",
    "report",
    "reproductive_value",
    "risk",
    "sample",
    "save",
    "simulate",
    "sweep",
]

# Imported on first use, so that `patchsim --help` does not wait for numba.
_HOMES = {
    "Scenario": "scenario.scenario",
    "analyze": "analysis.analyze",
    "break_even": "analysis.break_even",
    "compare": "results.compare",
    "convert": "ramas.convert",
    "export": "results.export",
    "fit": "fitting.fit",
    "forecast": "fitting.forecast",
    "load": "scenario.scenario",
    "ltre": "analysis.ltre",
    "open_result": "runs.netcdf",
    "optimize": "studies.optimize",
    "outcome": "results.outcomes",
    "report": "reporting.page",
    "reproductive_value": "analysis.reproductive_value",
    "risk": "results.risk",
    "sample": "studies.sample",
    "save": "runs.netcdf",
    "simulate": "runs.simulate",
    "sweep": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("patchsim.plot")
    if name in _HOMES:
        return getattr(importlib.import_module(f"patchsim.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'patchsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
