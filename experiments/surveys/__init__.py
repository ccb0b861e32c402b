"""Checks of `fit` and `forecast` against exact answers, simulated truths and real surveys. See docs/checks.md."""
