import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import patchsim
from patchsim.cli import main
from patchsim.compiled import cache

# Plants double from 1, so after 3 years there are 8 without control, and 1 if half are pulled each year.
SCENARIO = """
format = 1
title = "[bold]Docks[/] at $5"
run = { years = 3, replicates = 4, seed = 1 }
species = { name = "dock", stages = ["plants"], better = "lower" }
parameters = { growth = 2 }
seasons = [{ name = "summer", matrix = [["growth"]] }]
initial.density.plants = 1
landscape.grid = { columns = 3, rows = 2, spacing = 10 }
landscape.zones = { margin = "column == 1", field = "column > 1" }
[strategies.nothing]
[strategies.pulling]
control.pull.removes.plants = 0.5
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("docks.toml").write_text(SCENARIO)

    def run(line, *more, status=0):
        returned = main([*line.split(), *more])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed.err if status else printed.out

    return run


def read(path):
    with patchsim.open_result(path) as result:
        return result.load()


def modules_after(arguments):
    code = "import sys; from patchsim.cli import main; assert main() == 0; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code, *arguments], text=True).split())


@pytest.mark.parametrize("line", ["--help", "run --help"])
def test_help_imports_nothing_heavy(line):
    assert not modules_after(line.split()) & {"numpy", "numba", "xarray", "matplotlib", "patchsim.scenario"}


def test_a_run_of_cached_code_imports_nothing_slow_that_it_does_not_need(command):
    command("run docks.toml")
    slow = {"matplotlib", "scipy.stats", "dask.array", "h5py"}
    if cache._RUNTIME_SUFFICES:
        slow |= {"numba.np.arraymath", "scipy.linalg"}
    assert not modules_after(["run", "docks.toml"]) & slow


@pytest.mark.parametrize(("option", "hidden"), [("--threads", True), ("--scheduler", False), ("--scheduler=x", False)])
def test_dask_is_hidden_unless_a_cluster_is_named_and_later_garbage_is_collected(option, hidden):
    code = f"""
import gc, sys, weakref
from patchsim.cli.startup import hasten
hasten(["run", {option!r}])
assert ("dask" in sys.modules) == {hidden}
import decimal
gc.collect()
assert gc.get_freeze_count()
class Cycle: pass
cycle = Cycle()
cycle.itself, watch = cycle, weakref.ref(cycle)
gc.collect()
del cycle
gc.collect()
assert watch() is None
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_version_as_a_module():
    printed = subprocess.check_output([sys.executable, "-m", "patchsim", "--version"], text=True)
    assert printed.split() == ["patchsim", patchsim.__version__]


def test_run_names_the_best_and_says_nothing_was_saved(command):
    printed = command("run docks.toml")
    assert "[bold]Docks[/] at $5" in printed
    assert "pulling cuts the density of plants in year 3 by 88%, from 8.000 to 1.000 plants per m²" in printed
    assert "Nothing was saved" in printed
    assert [path.name for path in Path().iterdir()] == ["docks.toml"]


def test_settings_reach_the_file_and_the_file_runs_again(command):
    command("run docks.toml -o a.nc --set run.years=2 --set parameters.growth=1+2 --threads 1")
    command("run a.nc -o b.nc")
    assert patchsim.outcome(read("a.nc")).mean("replicate").values.tolist() == pytest.approx([9, 2.25])
    xr.testing.assert_identical(read("a.nc"), read("b.nc"))


@pytest.mark.parametrize(
    ("options", "at"),
    [("", "--at parameters.growth=3.0 --at run.years=3"), ("--one-at-a-time", "--at parameters.growth=3")],
)
def test_a_stored_sweep_runs_again_and_can_be_narrowed(command, options, at):
    printed = command(f"sweep docks.toml --vary parameters.growth=1,3 --vary run.years=[2,3] -o a.nc {options}")
    assert "pulling *" in printed
    Path("a.nc").rename("renamed.old")
    command("run renamed.old -o b.nc")
    xr.testing.assert_identical(read("renamed.old"), read("b.nc"))
    command(f"compare b.nc -o table.csv {at}")
    assert pd.read_csv("table.csv")["mean"].tolist() == pytest.approx([27, 27 / 8])
    assert "--at" in command("plot b.nc", status=2)


def test_a_swept_formula_may_hold_commas(command):
    command("sweep docks.toml -o a.nc --vary", "parameters.growth=min(1, 5),max(1, 3)")
    assert patchsim.outcome(read("a.nc")).values[:, 0, 0].tolist() == pytest.approx([1, 27])


def test_compare_export_and_plot(command):
    command("run docks.toml -o a.nc")
    printed = command("compare a.nc --outcome removed --years 1-2 --reference pulling --better lower -o table.csv")
    assert "nothing cuts the plants removed" in printed
    assert pd.read_csv("table.csv").difference.tolist() == pytest.approx([-2, 0])
    command("export a.nc -o patches.csv --table patches")
    assert pd.read_csv("patches.csv")["patch_mean.plants"].max() == pytest.approx(8)
    command("plot a.nc --log")
    command("plot a.nc --kind maps --year 3 -o maps.pdf")
    command("plot a.nc --kind distance --reference nothing -o distance.svg")
    starts = [Path(name).read_bytes()[:4] for name in ["a-trajectories.png", "maps.pdf", "distance.svg"]]
    assert starts == [b"\x89PNG", b"%PDF", b"<?xm"]
    assert "--origin does not apply to maps" in command("plot a.nc --kind maps --origin margin", status=2)
    assert "--years 5-10" in command("compare a.nc --years 1,3", status=2)
    assert "is the input" in command("run a.nc -o ./a.nc", status=2)


def test_a_printed_example_passes_the_check(command):
    assert "thistle-invasion" in command("examples")
    text = command("examples thistle-invasion")
    assert "title" in tomllib.loads(text)
    Path("mine.toml").write_text(text, encoding="utf-8")
    assert "margin_control" in command("check mine.toml")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "absent.toml"),
        ("run docks.toml --set run.yeers=2", "years"),
        ("run docks.toml --set run.years", "KEY=VALUE"),
        ("run docks.toml -o docks.toml", "is the input"),
        ("run docks.toml -o result.csv", "must end in .nc"),
        ("run docks.toml -o absent/result.nc", "does not exist"),
        ("run docks.toml --threads 0", "--threads"),
        ("check docks.toml --set parameters.growth=grwth", "grwth"),
        ("sweep docks.toml --vary run.years=1,,2", "value is missing"),
        ("sweep docks.toml --vary run.years=1 --vary run.years=2", "twice"),
        ("sweep docks.toml --vary run.years=1,2 --set run.years=2", "no effect"),
        ("examples thistle-invasoin", "thistle-invasion"),
        ("compare absent.nc", "absent.nc"),
        ("compare docks.toml", "docks.toml"),
        ("plot absent.nc --kind map", "Did you mean 'maps'"),
    ],
)
def test_bad_input_exits_with_2(command, line, message):
    assert message in command(line, status=2)
    assert Path("docks.toml").read_text() == SCENARIO


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (OSError(28, "No space left on device", "a.nc"), 2, "Error: a.nc: No space left on device"),
        (patchsim.ScenarioError("[red]\x1b[2J"), 2, r"Error: [red]\x1b[2J"),
    ],
)
def test_failures_and_warnings_are_one_line_each(command, monkeypatch, error, status, message):
    def fail(*_, **__):
        for _ in range(2):
            warnings.warn("odd input", patchsim.ScenarioWarning, stacklevel=1)
        raise error

    monkeypatch.setitem(vars(patchsim), "simulate", fail)
    assert command("run docks.toml", status=status).splitlines() == ["Warning: odd input", message]


def test_a_map_takes_either_spelling_of_its_options(command):
    command("run docks.toml -o result.nc")
    command("plot result.nc --kind maps --year 1 --variable density --replicate 1 -o one.png")
    command("plot result.nc --kind maps --year 1 --outcome density --sample 1 -o other.png")
    assert Path("one.png").read_bytes() == Path("other.png").read_bytes()
    assert "--replicate does not apply to trajectories" in command("plot result.nc --sample 2", status=2)
