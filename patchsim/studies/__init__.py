"""Many runs for one question: a sweep over keys, a sample of uncertain parameters, a search for the best management.

A scenario and a design go in, and one dataset comes out. `sweep.py` is the simplest to start with, and `stack.py` joins
its points. `sample.py` draws a `Design`, whose outcomes come from `growth.py` or, for spatial runs, `batches.py`.
`optimize.py` moves through a `Space`, has `Trials` score the candidates, and leaves the verdict to `finalists.py`.
"""
