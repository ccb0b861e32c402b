"""The cores and memory that a container or a cluster's job allows."""

import os
from types import SimpleNamespace

import pytest

from patchsim.runs import machine

GIB = 2**30
VERSION_1 = "5:cpu,cpuacct:/slurm/job_7/step_0\n4:memory:/slurm/job_7/step_0\n1:name=systemd:/\n0::/\n"


@pytest.mark.parametrize(
    ("membership", "files", "slurm", "cores", "gibibytes"),
    [
        (None, {}, {}, 64, 256),
        ("0::/\n", {"cpu.max": "150000 100000", "memory.max": 2 * GIB}, {}, 2, 2),
        ("0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, {}, 64, 256),
        ("0::/\n", {"cpu.max": "9900000 100000", "memory.max": 999 * GIB}, {}, 64, 256),
        (
            "0::/job/step/task\n",
            {
                "job/cpu.max": "400000 100000",
                "job/memory.max": 8 * GIB,
                "job/step/task/cpu.max": "max 100000",
                "job/step/task/memory.max": 16 * GIB,
                "another/memory.max": GIB,
            },
            {},
            4,
            8,
        ),
        (
            VERSION_1,
            {
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 10000,
                "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 100000,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job_7/memory.limit_in_bytes": 3 * GIB,
            },
            {},
            1,
            3,
        ),
        ("4:memory:/docker/not-shown-inside\n", {"memory/memory.limit_in_bytes": 5 * GIB}, {}, 64, 5),
        (None, {}, {"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_CPU": "2048"}, 4, 16),
        (None, {}, {"CPUS_ON_NODE": "8", "MEM_PER_NODE": "6144"}, 8, 6),
        ("nonsense", {}, {"CPUS_PER_TASK": "", "MEM_PER_NODE": "0"}, 64, 256),
    ],
)
def test_the_tightest_limit_counts(membership, files, slurm, cores, gibibytes, monkeypatch, tmp_path):
    for name, content in (files | ({"membership": membership.strip()} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GIB))
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_CPU", "MEM_PER_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.thread_count(None) == cores
    assert machine.thread_count(100) == 100
    assert machine.total_memory.__wrapped__() == gibibytes * GIB
