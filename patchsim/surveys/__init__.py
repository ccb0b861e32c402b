"""Field sheets as people keep them, and how an observation scatters around what is expected.

Start with `records.py`, which turns a sheet into observations and accounts for every row and column. It has
`layout.py` find the year and the value, `choosing.py` pick the rows, `places.py` place them and `values.py` read them.
`doubts.py` looks for rows that should not be fitted as they stand. `observing.py` has the distributions.
"""
