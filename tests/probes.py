"""A scenario so plain that its densities show a single process."""

import itertools

import patchsim
from patchsim.runs import job


def probe(*, columns=1, rows=1, years=1, replicates=1, growth=1, zones=None, **keys):
    """One stage, `plants`, at density 1 on 10 m cells, with every replicate kept."""
    grid = {"columns": columns, "rows": rows, "spacing": 10}
    return patchsim.load(
        {
            "run": {"years": years, "replicates": replicates, "keep": replicates, "seed": 1},
            "species": {"stages": ["plants"], "better": "lower"},
            "seasons": [{"name": "growth", "matrix": [[0]], "births": [[growth]]}],
            "landscape": {"grid": grid} | ({"zones": zones} if zones else {}),
            "initial": {"density": {"plants": 1}},
        }
        | keys
    )


def densities(scenario):
    """The first strategy's first stage, by replicate, year and patch."""
    return patchsim.simulate(scenario)["patch_density"].values[0, ..., 0]


def interrupt_after(count, monkeypatch):
    """Make the block after so many raise KeyboardInterrupt. Returns the counter of blocks."""
    calls, original = itertools.count(), job.run_block

    def interrupted(*arguments):
        if next(calls) == count:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(job, "run_block", interrupted)
    return calls
