"""Pieces from which the checks build their scenarios."""

from pathlib import Path

import pandas as pd


def one_stage(births, initial, years, columns=1, rows=1, **keys):
    """One stage, `n`, that is multiplied by `births` each year, on cells of 1 m."""
    return {
        "run": {"years": years, "seed": 1, "replicates": 1000},
        "species": {"stages": ["n"]},
        "seasons": [{"name": "growth", "matrix": [[0]], "births": [[births]]}],
        "landscape": {"grid": {"columns": columns, "rows": rows, "spacing": 1}},
        "initial": {"density": {"n": initial}},
    } | keys


def log_noise(correlation=1):
    """The keys that make the term `noise` equal to exp(Normal(0, sigma))."""
    variation = {"weather": {"cv": "sqrt(exp(sigma**2) - 1)"}}
    return {
        "terms": {"noise": "weather * exp(sigma**2 / 2)"},
        "environment": {"variation": variation, "correlation": correlation},
    }


def between(**ranges):
    return {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}


def written(path: Path, **columns) -> str:
    pd.DataFrame(columns).to_csv(path, index=False)
    return str(path)
