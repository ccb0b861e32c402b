"""What people read: a result goes in, and text for the terminal or one web page that works offline comes out.

Every table is a `DisplayTable` of `tables.py`, which lays it out as text or as HTML. `plain.py` has the other pieces of
text, and `markup.py` those of HTML, in which it escapes the user's names.

`answer.py` (with `verdict.py` and `effort.py`), `risk_wording.py` and `fit_wording.py` put results into words and
tables for the terminal, the report and the app alike. `summary.py`, `analyses.py`, `search.py` and `samples.py` write
what only the terminal shows.

For the report, start with `page.py`, which puts the sections in order. `findings.py` writes the answer and the
trajectories, `maps.py`, `risks.py` and `fit.py` their own sections, and `assumptions.py` and `lifecycle.py` what went
into the run.
"""
