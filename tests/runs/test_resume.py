"""Runs that are killed and go on, and results that stay on disk."""

import subprocess
import sys

import pytest
import xarray as xr
from probes import interrupt_after

import patchsim
from patchsim.engine.block import widest_block
from patchsim.runs import job, workspace
from patchsim.scenario.scenario import resolve

WIDTH = widest_block(42)
SCENARIO = patchsim.load("thistle-extinction").replace(
    {"run.replicates": 4 * WIDTH - 9, "run.years": 4, "run.keep": 900}
)
VALUES = {"parameters.efficacy": [0.3, 0.6], "run.years": [2, 3]}


@pytest.fixture
def blocks_run(monkeypatch):
    """Saves progress after every block, and lists the blocks."""
    monkeypatch.setattr(workspace.Folder, "is_due", lambda self: True)
    blocks, original = [], job.run_block

    def counted(plans, seed, maps, block, *more):
        blocks.append(block)
        return original(plans, seed, maps, block, *more)

    monkeypatch.setattr(job, "run_block", counted)
    return blocks


@pytest.mark.parametrize(("values", "stop", "blocks"), [(None, 2, 4), (VALUES, 4, 16), (VALUES, 10, 16)])
def test_an_interrupted_run_goes_on_with_its_drawn_seed(values, stop, blocks, blocks_run, monkeypatch, tmp_path):
    def run(scenario, **options):
        return patchsim.sweep(scenario, values, **options) if values else patchsim.simulate(scenario, **options)

    unseeded, path = SCENARIO.replace({"run.seed": None}), tmp_path / "result.nc"
    interrupt_after(stop, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        run(unseeded, threads=1, output=path)
    assert [each.suffix for each in tmp_path.iterdir()] == [".partial"]
    resumed = run(unseeded, threads=2, output=path)
    assert len(blocks_run) == blocks
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_identical(resumed, run(patchsim.load(path)))


KILLED = """
import os, sys, patchsim
from patchsim.runs import gather, workspace
workspace.Folder.is_due = lambda self: True
add = gather.Gatherer.add
def add_then_die(self, block, results):
    add(self, block, results)
    if block.first == 2 * block.lanes:
        os._exit(9)
gather.Gatherer.add = add_then_die
patchsim.simulate(sys.argv[1], output=sys.argv[2])
"""


def test_a_killed_process_leaves_the_old_file_and_a_run_to_go_on_from(blocks_run, tmp_path):
    SCENARIO.save(tmp_path / "scenario.toml")
    path = tmp_path / "result.nc"
    path.write_text("old")
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path / "scenario.toml", path]).returncode == 9
    assert path.read_text() == "old"

    other = SCENARIO.replace({"parameters.efficacy": 0.1})
    patchsim.simulate(other, output=path)
    assert len(blocks_run) == 4  # another scenario starts afresh
    resumed = patchsim.simulate(SCENARIO, output=path)
    assert len(blocks_run) == 4 + 2
    xr.testing.assert_identical(resumed, patchsim.simulate(SCENARIO))


def test_damaged_progress_is_refused_and_then_out_of_the_way(blocks_run, monkeypatch, tmp_path):
    interrupt_after(2, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        patchsim.simulate(SCENARIO, threads=1, output=tmp_path / "result.nc")
    next(tmp_path.glob("*.partial/job0-0")).unlink()
    with pytest.raises(patchsim.ScenarioError, match="damaged"):
        patchsim.simulate(SCENARIO, output=tmp_path / "result.nc")
    assert not list(tmp_path.iterdir())


def test_the_same_run_cannot_be_written_twice_at_once(tmp_path):
    with (
        workspace.workspace_for(tmp_path / "a.nc", resolve(SCENARIO)),
        pytest.raises(patchsim.ScenarioError, match="Another"),
    ):
        patchsim.simulate(SCENARIO, output=tmp_path / "a.nc")


def test_a_result_larger_than_memory_needs_a_file_and_opens_lazily(monkeypatch, tmp_path):
    scenario = SCENARIO.replace({"run.keep": 2000, "run.replicates": 6000, "run.years": 12})
    expected = patchsim.simulate(scenario)
    monkeypatch.setattr("patchsim.runs.machine.total_memory", lambda: expected.nbytes)
    monkeypatch.setattr(workspace, "LAZY_BYTES", 1000)
    monkeypatch.setattr("patchsim.runs.netcdf.SLAB_BYTES", 200_000)
    with pytest.raises(patchsim.ScenarioError, match="Name an output file"):
        patchsim.simulate(scenario)
    with patchsim.simulate(scenario, output=tmp_path / "result.nc") as result:
        assert not result.density.variable._in_memory
        xr.testing.assert_identical(result, expected)
