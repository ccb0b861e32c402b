"""Learning a scenario's uncertain parameters, and the state of its field, from surveys.

`fit.py` is the place to start. A `Problem` holds the priors and the `Observations`, a `Cohort` simulates many draws
side by side, and `Work` shares those simulations out. Samplers move standard normals, which the priors turn into
values.

`posterior.py` chooses the sampler. If the particle filter of `filtering.py` gives the likelihood closely, that is
`tempering.py`. Otherwise `approximate.py` gives rough values, and `chains.py` goes on from them where all chance is
normal. It rests on `unknowns.py`, `responses.py`, `slopes.py`, `gaussian.py`, `moves.py` and `sampler.py`, in that
order. Where chance comes in jumps, `smoothing.py` makes do with a noisy likelihood, or else the rough values stand.

`following.py` finds the field's state and predicts the surveys. `diagnostics.py` and `scores.py` judge the fit, and
`forecast.py` runs on from it.
"""
