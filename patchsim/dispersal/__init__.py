"""Moving between patches.

A `Rule` goes in: a rate by distance, a measured kernel (a seed shadow), or a matrix. A `Transport` comes out: the share
that leaves each patch, and the cheapest way to deliver it, as a dense matrix, a sparse one, or a stencil on a grid.
`scatter.py` sends whole individuals instead, and `by_lane.py` serves rules that differ between replicates. Start with
`rule.py`, then `transport.py`, which gets its shares from `rates.py` or from the `shadows` files.
"""
