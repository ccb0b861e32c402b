"""Times patchsim beside a hand-written NumPy program, and beside another commit: python3 tasks.py benchmark

Start with `parts.py`, which says what is compared. `workloads.py` has the work that is timed, `contenders.py` the
processes that take turns at it, and `table.py` the medians and ranges. `thistle_numpy.py` is the baseline.
"""
