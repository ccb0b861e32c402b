"""What happens in a year: one file for each process, such as a season, a control or dispersal.

A process's keys from the scenario go in. Out comes an object that writes its part of the compiled step, gives its
effect on NumPy arrays to the analyses, and describes itself. Start with `base.py`, and read `ceiling.py` as the
shortest example. `registry.py` lists the processes in the order in which they act.

The other files serve them: `step.py`, `slots.py` and `sampling.py` for compiled code, `effects.py` for the analyses,
and `world.py` for the setting.
"""
