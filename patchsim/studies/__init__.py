"""Many runs for one question: a sweep over keys, a sample of uncertain parameters, a search for the best management.

A scenario and a design go in, and one dataset comes out. `sweep.py` is the simplest to start with.
"""
