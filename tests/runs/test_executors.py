"""Work sent to other processes gives the numbers of a local run."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import xarray as xr

import patchsim
from patchsim.cli import main
from patchsim.runs import gather

SCENARIO = patchsim.load("thistle-extinction").replace({"run.replicates": 1500, "run.years": 5})


def test_standard_executors():
    def doubling(density, plant_growth):  # a local function, which plain pickle could not send
        density[1] *= plant_growth

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        scenario = patchsim.load(SCENARIO.replace({"strategies": None}), functions={"growth": doubling})
        xr.testing.assert_identical(patchsim.simulate(scenario, executor=pool), patchsim.simulate(scenario))
    with ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(patchsim.simulate(SCENARIO, executor=pool), patchsim.simulate(SCENARIO))
        with pytest.raises(patchsim.ScenarioError, match="not both"):
            patchsim.simulate(SCENARIO, executor=pool, threads=2)
    with pytest.raises(patchsim.ScenarioError, match="executor or a dask client"):
        patchsim.simulate(SCENARIO, executor="cluster")


def test_a_dask_cluster(monkeypatch, tmp_path):
    """One test, since starting the cluster is the costly part."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(dashboard_address=None, local_directory=tmp_path, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        values = {"parameters.efficacy": [0.3, 0.6]}
        xr.testing.assert_identical(patchsim.sweep(SCENARIO, values, executor=client), patchsim.sweep(SCENARIO, values))

        uncertain = SCENARIO.replace({"uncertainty.efficacy": {"low": 0.2, "high": 0.9}, "run.replicates": 8})
        sampled = patchsim.sample(uncertain, 6, outcome="effort", executor=client)
        xr.testing.assert_identical(sampled, patchsim.sample(uncertain, 6, outcome="effort"))

        with pytest.raises(patchsim.ScenarioError, match="year 2, patch 1"):
            patchsim.simulate(SCENARIO.replace({"ceiling": None, "parameters.plant_growth": 1e100}), executor=client)

        SCENARIO.save(tmp_path / "scenario.toml")
        command = ["run", str(tmp_path / "scenario.toml"), "-o", str(tmp_path / "result.nc")]
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
        with patchsim.open_result(tmp_path / "result.nc") as result:
            xr.testing.assert_identical(result, patchsim.simulate(SCENARIO))

        longer = SCENARIO.replace({"run.replicates": 8000})
        expected, add = patchsim.simulate(longer), gather.Gatherer.add
        victim = next(iter(cluster.workers.values())).process.process._process

        def add_and_kill_a_worker(self, block, results):
            add(self, block, results)
            if block.first == 0:
                victim.kill()

        monkeypatch.setattr(gather.Gatherer, "add", add_and_kill_a_worker)
        xr.testing.assert_identical(patchsim.simulate(longer, executor=client), expected)
        victim.join(10)
        assert not victim.is_alive()
