"""Figures: a result's dataset goes in, and matplotlib's axes or figure comes out.

Each function draws on the axes or figure it is given, or makes its own, and returns it. None saves or shows anything.
`trajectories`, `maps` and `distance` draw simulations, and `invasion` maps the result of `risk`. `learnt_map`, `pairs`,
`surveys`, `survey_maps` and `scores` draw a fit. The others are named after the `content` attribute of the dataset that
they draw, which is how the command line finds them.

Start with `_trajectories.py`. The numbers come from `results/`, the look from `_style.py`, and maps from
`_panels.py`.
"""

from patchsim.plot._analysis import analysis
from patchsim.plot._break_even import break_even
from patchsim.plot._distance import distance
from patchsim.plot._fit import fit, pairs
from patchsim.plot._learnt_map import learnt_map
from patchsim.plot._ltre import ltre
from patchsim.plot._maps import maps
from patchsim.plot._optimization import optimization
from patchsim.plot._reproductive_value import reproductive_value
from patchsim.plot._risk import invasion, risk
from patchsim.plot._sample import sample
from patchsim.plot._scores import scores
from patchsim.plot._surveys import survey_maps, surveys
from patchsim.plot._trajectories import trajectories

__all__ = [
    "analysis",
    "break_even",
    "distance",
    "fit",
    "invasion",
    "learnt_map",
    "ltre",
    "maps",
    "optimization",
    "pairs",
    "reproductive_value",
    "risk",
    "sample",
    "scores",
    "survey_maps",
    "surveys",
    "trajectories",
]
