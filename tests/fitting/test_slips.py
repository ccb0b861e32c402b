"""Slips that people make in their first fit, and what `check` says of them."""

import pytest

from patchsim.cli import main

ANNUAL = """
run.years = 2
rotation = ["corn", "soy"]
species.stages = ["seeds", "plants"]
initial.density.seeds = 50
parameters.emergence = { corn = 0.1, soy = 0.2 }
seasons = [
  { name = "spring", matrix = [[0.5, 0], ["emergence", 0]] },
  { name = "autumn", matrix = [[1, 0], [0, 0]], births = [[0, 5], [0, 0]] },
]
surveys.count = { file = "counts.csv", expected = "plants", distribution = "poisson" }
"""


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "surveys.count comes after the season autumn, which leaves no plants. Set its `after`"),
        ("uncertainty.emergence = { low = 0, high = 0.4 }", 'give the range key = "parameters.emergence.corn"'),
        ("uncertainty.emergence.soy = { low = 0, high = 0.4 }", 'emergence_soy = { key = "parameters.emergence.soy"'),
    ],
)
def test_the_remedy_is_named(more, message, tmp_path, capsys):
    (tmp_path / "counts.csv").write_text("year,count\n1,5\n2,7\n")
    (tmp_path / "annual.toml").write_text(ANNUAL + more)
    main(["check", str(tmp_path / "annual.toml")])
    assert message in capsys.readouterr().err
