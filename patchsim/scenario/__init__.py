"""From a file or a dict to a checked, read-only scenario.

TOML and data files go in. Users get a `Scenario`. The other folders call `resolve`, and get the `Resolved` view of it,
with one `Model` for each strategy. Start with `resolved.py`; `schema.py` has the keys, and `places.py` finds those of
one kind.
"""
