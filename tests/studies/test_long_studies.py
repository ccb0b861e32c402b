"""Samples and searches give the same numbers however they are shared out or interrupted."""

import numpy as np
import pytest
import xarray as xr
from probes import interrupt_after, probe

import patchsim
from patchsim.runs import job
from patchsim.studies import batches

SCENARIO = probe(
    columns=20,
    rows=20,
    years=2,
    replicates=10,
    growth="a + (b - 1)**2",
    parameters={"a": 2, "b": 1},
    extinction={"probability": 0.2},
    uncertainty={"a": {"low": 1, "high": 3}},
    optimize={"options": {"parameters.b": {"low": 0, "high": 3}}},
)
STUDIES = {
    "sample": lambda scenario, **options: patchsim.sample(scenario, 400, outcome="density", **options),
    "optimize": lambda scenario, **options: patchsim.optimize(scenario, candidates=14, **options),
}


@pytest.mark.parametrize("torn", [0, 5])
@pytest.mark.parametrize(("name", "stop"), [("sample", 20), ("optimize", 12)])
def test_an_interrupted_study_goes_on_with_its_drawn_seed(name, stop, torn, monkeypatch, tmp_path):
    study, unseeded, path = STUDIES[name], SCENARIO.replace({"run.seed": None}), tmp_path / "study.nc"
    calls = interrupt_after(stop, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        study(unseeded, threads=1, output=path)
    (journal,) = tmp_path.glob("*.partial/journal")
    journal.write_bytes(journal.read_bytes()[: -torn or None])
    resumed = study(unseeded, threads=2, output=path, progress=True)
    after_resuming = next(calls)
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_identical(resumed, study(patchsim.load(path)))
    assert after_resuming - stop < next(calls) - after_resuming - stop / 3


def test_a_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    where = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(1, processes=False, **where) as cluster, distributed.Client(cluster) as client:
        for study in STUDIES.values():
            xr.testing.assert_identical(study(SCENARIO, executor=client), study(SCENARIO, threads=1))


def test_batches_give_what_single_samples_give_and_each_job_is_built_once(monkeypatch):
    built = []
    monkeypatch.setattr(batches, "Job", lambda *arguments: built.append(1) or job.Job(*arguments))
    together = patchsim.sample(SCENARIO, 12, outcome="density", over="each")
    assert len(built) == 1 + 1 + 2  # the trial of the selectors, the batch, and the ends
    monkeypatch.setattr(batches, "_MOST_BYTES", 0)
    singly = patchsim.sample(SCENARIO, 12, outcome="density", over="each")
    assert len(built) == 4 + 12 + 2
    np.testing.assert_allclose(together["outcome"], singly["outcome"], rtol=1e-9)
