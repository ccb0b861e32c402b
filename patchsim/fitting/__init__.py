"""Learning a scenario's uncertain parameters, and the state of its field, from surveys.

`fit.py` is the place to start. A `Problem` holds the priors and the `Observations`, a `Cohort` simulates many draws
side by side, and `Work` shares those simulations out. `filtering.py` is the particle filter, which gives the likelihood
and the field's state. `posterior.py` chooses a sampler by how well that knows the likelihood: `tempering.py` if
closely, `smoothing.py` if roughly, and else `approximate.py`. Samplers move standard normals, which the priors turn
into values. `diagnostics.py` and `scores.py` judge the fit, and `forecast.py` runs on from it.
"""
