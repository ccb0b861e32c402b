"""Conversion: a RAMAS Metapop file goes in, and a scenario with its side tables comes out.

Start with `convert.py`. It has three steps:

1. `reader.py` (with `lines.py` and `populations.py`) reads the file into the plain records of `model.py`.
2. `translate.py` goes through RAMAS's time step, and has one file for each part write it into a `ScenarioDraft`
   as formulas.
3. `draft.py` lays that out as commented TOML.

A RAMAS population becomes a patch of area 1, and its time step a year. Nothing is dropped in silence: what cannot be
carried over is refused, and a rule that could not be confirmed against RAMAS's results is listed as an assumption.
Numbers given to `refuse` are lines of the RAMAS file.
"""
