"""Patches: where they are, how large, and in which zone.

A grid's size, a table, a raster or a field boundary goes in. A `Landscape` comes out, always in metres, with a layer of
numbers for each name that formulas can use. Start with `landscape.py`. `table.py`, `raster.py` and `boundary.py` each
build one from their kind of file, and `rasterfile.py` reads the formats of rasters.
"""
