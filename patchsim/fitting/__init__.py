"""Learning a scenario's uncertain parameters, and the state of its field, from surveys.

`fit.py` is the place to start. A `Problem` holds the priors and the `Observations`, and a `Cohort` simulates many draws
side by side. `posterior.py` chooses between the exact sampler (`filtering.py`, `tempering.py`) and the approximate one
(`summaries.py`, `approximate.py`). Samplers move standard normals, which the priors turn into values.
"""
