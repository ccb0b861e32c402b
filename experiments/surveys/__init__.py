"""Checks of `fit` and `forecast` against exact answers, simulated truths and real surveys. See docs/fitting.md."""
