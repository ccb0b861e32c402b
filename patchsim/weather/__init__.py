"""Chance: random streams, distributions, and weather that is correlated between patches and years.

A scenario's `[environment]` and seed go in. Out come rows of draws, one number for each patch and replicate, anew each
year. Start with `distributions.py` for what is drawn, and `draws.py` for how a block of replicates gets it.

`variation.py` declares the parameters that vary by year, and `lasting.py` those that each patch draws once and keeps.
Both transform standard normals. `correlation.py` says how alike those are between patches, and `fields.py` draws them.
"""
