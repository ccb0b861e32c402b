"""Users' files: bytes in, and text, tables and matrices out, as people really save them. Also safe writing.

Start with `table.py`. Nothing here knows what a scenario holds, though `keys.py` has the types for declaring it.
"""
