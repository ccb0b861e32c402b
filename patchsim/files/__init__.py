"""Users' files: bytes in, and text, tables and matrices out, as people really save them. Also safe writing.

Start with `table.py`. Nothing here knows about scenarios.
"""
