"""The report: one simulation or fit goes in, and one web page that works offline comes out.

Start with `page.py`, which puts the sections in order. `findings.py` writes the answer and the trajectories, `maps.py`
and `risks.py` their own sections, and `assumptions.py` and `lifecycle.py` what went into the run. Each returns HTML as
text, built with `markup.py`, which escapes the user's names. `answer.py`, with `verdict.py` and `effort.py`, puts the
comparison into words for the command line too, so that both say the same. `fit.py` and `fit_wording.py` do the like
for a fit.
"""
