"""Learning a scenario's uncertain parameters, and the state of its field, from surveys.

`fit.py` is the place to start. A `Problem` holds the priors and the `Observations`, and a `Cohort` simulates many draws
side by side. `posterior.py` chooses a sampler by how well the particle filter knows the likelihood: `tempering.py` if
closely, `smoothing.py` if roughly, and else `approximate.py`. Samplers move standard normals, which the priors turn
into values.
"""
