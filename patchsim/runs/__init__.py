"""One whole run: its blocks of replicates are shared out to threads or a cluster, resumed, gathered and stored.

A resolved scenario goes in, and an xarray dataset comes out. Start with `simulate.py`. It makes a `Job`, whose
`Layout` says what the result will hold. `schedule.py` sends the job's blocks to `executors.py`, and hands what comes
back to a `Gatherer`. That fills the arrays of a `Workspace`, which `netcdf.py` saves. `draws.py` gives replicates
their own parameter values, and `journal.py` lets studies and fits resume. Every use of a scenario takes its warnings
from `cautions.py`.

The blocks depend only on the scenario and are gathered in order, so the numbers do not depend on where they ran.
"""
