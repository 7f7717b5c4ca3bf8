"""The limits of a container or of a batch job, in both versions of Linux's control groups."""

import math
import os

import pytest

from chemotaxis_fenicsx import cgroups
from chemotaxis_fenicsx.adapting.limits import free_memory
from chemotaxis_fenicsx.studies.pool.cores import usable_cores

V2 = "0::/job/step\n"
V1 = "5:memory:/job/step\n3:cpu,cpuacct:/job/step\n1:name=systemd:/other\n"


@pytest.fixture
def mount(tmp_path, monkeypatch):
    def fill(membership, folder, files):
        (tmp_path / "membership").write_text(membership)
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (tmp_path / folder / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    return fill


@pytest.mark.parametrize("group", ["job/step", "job", "."])
def test_the_memory_is_limited_by_the_group_and_by_each_above_it(mount, group):
    mount(V2, group, {"memory.max": "max", "memory.stat": "anon 300\nfile 50"})
    assert cgroups.memory_left() == math.inf
    mount(V2, group, {"memory.max": 1000})
    assert free_memory() == 700
    version_1 = {"memory.limit_in_bytes": 900, "memory.stat": "rss 1\ncache 50\ntotal_rss 400"}
    mount(V1, f"memory/{group}", version_1)
    assert free_memory() == 500


@pytest.mark.parametrize(
    ("membership", "folder", "files", "cores"),
    [
        (V2, ".", {"cpu.max": "50000 100000"}, 1),
        (V2, "job", {"cpu.max": "150000 100000"}, 2),
        (V2, "job/step", {"cpu.max": "max 100000"}, 3),
        (V1, "cpu", {"cpu.cfs_quota_us": 100000, "cpu.cfs_period_us": 100000}, 1),
        (V1, "cpu/job", {"cpu.cfs_quota_us": 200000, "cpu.cfs_period_us": 100000}, 2),
        (V1, "cpu", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}, 3),
    ],
)
def test_the_cores_are_those_of_the_process_within_its_quota(
    mount, monkeypatch, membership, folder, files, cores
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5}, raising=False)
    mount(membership, folder, files)
    assert usable_cores() == cores
