"""What the worker is asked to do. Each job calls the public functions, confined to the scenario's own folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import tomli_w

import patchsim
from patchsim.app import opening
from patchsim.app.draft import Draft
from patchsim.app.rewriting import same
from patchsim.app.worker import tell
from patchsim.errors import ScenarioError, reworded
from patchsim.files.datafile import open_file
from patchsim.files.paths import confined
from patchsim.files.table import read_table
from patchsim.numerals import counted
from patchsim.remarks import Remarked, unremarked
from patchsim.scenario.datafiles import read_with_companions
from patchsim.scenario.resolved import Resolved

FREE_AFTER_FIT = ("strategies", "outcomes", "title", "description", "source")  # these play no part in a fit


@dataclass(frozen=True)
class Forecast:
    fit: Path
    years: int | None


@dataclass(frozen=True)
class Question:
    """All that an answer depends on."""

    draft: Draft
    forecast: Forecast | None = None
    outcome: str | None = None
    reference: str | None = None


@dataclass(frozen=True)
class Facts:
    """What only loading a scenario can tell. `outcomes` maps the names that can be shown to their labels."""

    description: str = ""
    zones: tuple[str, ...] = ()
    phases: tuple[str, ...] = ()
    outcomes: dict[str, str] = field(default_factory=dict)


def warm_up() -> None:
    patchsim.simulate, patchsim.report  # noqa: B018  # these are imported on first use


@contextmanager
def _loaded(draft: Draft) -> Iterator[Resolved]:
    """From a file, just as `patchsim run` will load the download."""
    from patchsim.runs.job import load_to_run

    with confined(draft.folder):
        Path(draft.name).write_bytes(draft.text.encode())
        yield load_to_run(draft.name)


@lru_cache(maxsize=1)
def _result(draft: Draft, forecast: Forecast | None) -> Remarked[Any]:
    """The last one is kept, for another outcome or a download."""

    def work_out() -> Any:
        with _loaded(draft) as scenario:
            if forecast is None:
                return patchsim.simulate(scenario, progress=True)
            fitted = _fit_in(forecast.fit)
            before, now = patchsim.load(fitted).to_dict(), scenario.data
            changes = {key: now.get(key) for key in FREE_AFTER_FIT if not same(now.get(key), before.get(key), key)}
            changes["run.replicates"] = scenario.run.replicates
            return patchsim.forecast(fitted, forecast.years, changes=changes, progress=True)

    return Remarked(work_out)


def _fit_in(path: Path) -> Any:
    with confined(path.parent), patchsim.open_result(path.name) as stored:
        return stored.load()


def _choices(question: Question, result: Any) -> dict[str, str | None]:
    """An outcome or strategy that has since been removed gives way to the default, as it does in the forms."""
    from patchsim.scenario.provenance import declared

    is_known = question.outcome in declared(result.attrs)["outcomes"] or question.outcome in result
    return {
        "outcome": question.outcome if is_known else None,
        "reference": question.reference if question.reference in result["strategy"].values.tolist() else None,
    }


def answer(question: Question, most_work: float) -> int | None:
    """Tell the facts, and then each section as it is ready. If it takes too many patch-years, only say how many."""
    from patchsim.reporting.page import about, findings_of
    from patchsim.reporting.wording import duration

    with _loaded(question.draft) as scenario:
        labels = {name: each.label or name for name, each in scenario.document.outcomes.items()}
        labels |= {name: each.label for name, each in scenario.outputs.items() if name not in labels}
        phases = next(iter(scenario.models.values())).phases
        tell("facts", Facts(scenario.describe(), tuple(scenario.landscape.zones), tuple(phases), labels))
    work = len(scenario.models) * scenario.run.replicates * scenario.run.years * scenario.landscape.size
    if work > most_work:
        return work
    result = _result(question.draft, question.forecast).recall()
    tell("extent", f"{counted(result.sizes['replicate'], 'replicate')}, {duration(result)}")
    for name, write in findings_of(result, **_choices(question, result)).items():
        sections = {name: write()}
        if name == "answer":
            sections["about"] = about(result)
        tell("sections", sections)
    return None


def fit(draft: Draft, path: Path) -> str:
    """Save a fit, and give the sections of its report."""
    from patchsim.reporting.fit import fit_sections
    from patchsim.reporting.fit_wording import facts
    from patchsim.reporting.markup import note

    with _loaded(draft) as scenario:
        fitted = patchsim.fit(scenario, progress=True)
    patchsim.save(fitted, path)
    return note(facts(fitted)) + "".join(fit_sections(fitted))


def write_result(question: Question, path: Path, table: str | None) -> None:
    result = _result(question.draft, question.forecast).answer
    _write(result, path, table, _choices(question, result))


def write_fit(saved: Path, path: Path, table: str | None) -> None:
    _write(_fit_in(saved), path, table, {})


def _write(result: Any, path: Path, table: str | None, choices: dict[str, Any]) -> None:
    if path.suffix == ".nc":
        patchsim.save(result, path)
    elif path.suffix == ".html":
        patchsim.report(result, path, **choices)
    elif table == "comparison":
        from patchsim.results.export import write_comparison

        write_comparison(patchsim.compare(result, choices["outcome"], reference=choices["reference"]), path)
    else:
        patchsim.export(result, path, table=table)


def open_uploads(folder: Path) -> Draft:
    with confined(folder):
        try:
            return opening.uploaded(folder)
        except ScenarioError as error:
            raise reworded(error, str(error).replace(f"{folder}{os.sep}", "")) from None


def first_that_loads(drafts: list[Draft]) -> int | None:
    for index, draft in enumerate(drafts):
        try:
            with unremarked(), _loaded(draft):
                return index
        except ScenarioError:
            continue
    return None


def extent_of(draft: Draft) -> dict[str, float] | None:
    """The outermost centres of its field's patches, whatever the zones. None if the field itself cannot be read."""
    bare = {
        "run": {"years": 1},
        "species": {"stages": ["plants"]},
        "seasons": [{"name": "year", "matrix": [[1]]}],
        "initial": {"density": {"plants": 1}},
        "landscape": {key: value for key, value in draft.data["landscape"].items() if key not in ("zones", "layers")},
    }
    try:
        with unremarked(), _loaded(replace(draft, text=tomli_w.dumps(bare))) as scenario:
            x, y = scenario.landscape.x, scenario.landscape.y
    except ScenarioError:
        return None
    return {"west": float(x.min()), "east": float(x.max()), "south": float(y.min()), "north": float(y.max())}


def columns_of(folder: Path, name: str) -> list[str]:
    with confined(folder):
        return list(read_table(open_file(name, read_with_companions(name, name)), ["year"]).titles.values())
