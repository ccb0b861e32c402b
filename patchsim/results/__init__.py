"""Questions put to a finished run: its dataset goes in, and arrays, smaller datasets, tables or maps come out.

Start with `outcomes.py`, which reduces a variable to one number for each strategy and replicate, once `selection.py`
has chosen from it. `compare.py` sets strategies against each other by such numbers, and `risk.py` (with `spread.py`)
turns them into chances. Both widen their intervals by `repeats.py` where replicates share a fit's draws. `export.py`
and `gis.py` write files for other programs. `display.py`, `lines.py`, `cartography.py`, `notable.py` and `fits.py` make
the choices that the terminal, figures and report share.

What a variable means (its units, and how its years and zones combine) comes from its `Output`, through `output_of`.
A result may be a file larger than memory, so everything here selects before it reads.
"""
