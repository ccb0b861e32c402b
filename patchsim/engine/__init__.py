"""Advancing one block of replicates through all years.

Each strategy's `Model` and a seed go in. A `Plan` has its processes write the compiled steps, and `run_block` calls
them year by year. Out come `Records`: sums by zone and means by patch. Start with `block.py`, then `run.py`, which
holds the state of one strategy.
"""
