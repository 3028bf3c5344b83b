"""The limits of a container or a cluster's job, on made-up cgroup trees."""

import os
from types import SimpleNamespace

import psutil
import pytest

from spmlm_pymc import _limits

GIB = 2**30
JOB = "slurm/uid_7/job_42"
V2 = "30 23 0:26 / {}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 {root} {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {root} {0}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {root} {0}/memory rw shared:9 - cgroup cgroup rw,memory\n"
)
# This process's groups, the mounts, the groups' files, and then the free GiB and the threads.
MACHINES = {
    "no cgroups": (None, None, {}, 100, 64),
    "v2 without limits": ("0::/\n", V2, {"v2/memory.max": "max", "v2/cpu.max": "max 100000"}, 100, 64),
    "v2 container": ("0::/\n", V2, {"v2/memory.max": 8 * GIB, "v2/cpu.max": "150000 100000"}, 7, 2),
    "v2 outside its namespace": ("0::/../other\n", V2, {"v2/memory.max": 8 * GIB, "other/memory.max": GIB}, 7, 64),
    "v2 job": (
        f"0::/{JOB}/step_0/task_0\n",
        V2,
        {
            "v2/slurm/memory.max": 50 * GIB,
            "v2/slurm/cpu.max": "1600000 100000",
            f"v2/{JOB}/memory.max": 8 * GIB,
            f"v2/{JOB}/memory.stat": f"anon {2 * GIB}\nfile {5 * GIB}\nshmem {GIB}\nanon_thp {GIB}",
            f"v2/{JOB}/cpu.max": "200000 50000",
            f"v2/{JOB}/step_0/task_0/memory.max": "max",
            "v2/slurm/uid_7/job_43/memory.max": GIB,
        },
        5,
        4,
    ),
    "v1 job": (
        f"4:memory:/{JOB}/step_0\n3:cpuset:/\n1:cpu,cpuacct:/{JOB}\n0::/\n",
        V1 + V2.replace("{}", "{0}"),
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            f"memory/{JOB}/memory.limit_in_bytes": 8 * GIB,
            f"memory/{JOB}/memory.stat": f"rss 0\nshmem 0\ntotal_cache {4 * GIB}\ntotal_rss {2 * GIB}",
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            f"cpu/{JOB}/cpu.cfs_quota_us": 50000,
            f"cpu/{JOB}/cpu.cfs_period_us": 100000,
        },
        6,
        1,
    ),
    "v1 container": (
        "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc\n",
        V1.replace("{root}", "/docker/abc"),
        {"memory/memory.limit_in_bytes": 4 * GIB, "cpu/cpu.cfs_quota_us": 300000, "cpu/cpu.cfs_period_us": 100000},
        3,
        3,
    ),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "free", "threads"), MACHINES.values(), ids=MACHINES)
def test_the_tightest_group_sets_the_limits(tmp_path, monkeypatch, groups, mounts, files, free, threads):
    if groups:
        files = {**files, "cgroup": groups, "mountinfo": mounts.format(tmp_path, root="/")}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GIB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=GIB, vms=GIB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert (_limits.free_memory() / GIB, _limits.default_threads()) == (free, threads)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "5")
    assert _limits.default_threads() == 5
