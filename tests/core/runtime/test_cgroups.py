"""The default memory and threads under control groups, laid out as files in a folder."""

import os
import resource

import pytest

from pylambdaci._api import resources
from pylambdaci._runtime import Ranks, cgroups, default_thread_count, memory

NO_LIMIT = "9223372036854771712"  # as v1 writes it
MEGABYTES_200 = "200000000"


@pytest.fixture
def defaults(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def under(membership, files):
        texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (texts | {"proc/self/cgroup": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        return resources(None, None, Ranks())

    return under


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": MEGABYTES_200}),
        ("0::/job/step", {"job/memory.max": MEGABYTES_200, "job/step/memory.max": "max"}),
        ("0::/a:b", {"a:b/memory.high": MEGABYTES_200, "other/memory.max": "1000"}),
        ("0::/", {"memory.max": "300000000", "memory.stat": "anon 100000000\nfile 150000000"}),
        ("0::/", {"memory.max": "300000000", "memory.stat": "anon 40000000\nshmem 60000000"}),
        (
            "4:memory:/",
            {
                "memory/memory.limit_in_bytes": "300000000",
                "memory/memory.stat": "shmem 5\ntotal_rss 40000000\ntotal_shmem 60000000",
            },
        ),
        ("4:memory:/docker/1f\n0::/", {"memory/memory.limit_in_bytes": MEGABYTES_200}),
        (
            "5:cpu:/other\n4:memory:/job/step",
            {
                "memory/memory.limit_in_bytes": NO_LIMIT,
                "memory/job/memory.limit_in_bytes": "250000000",
                "memory/job/memory.stat": "rss 0\ntotal_rss 50000000",
                "memory/other/memory.limit_in_bytes": "1000",
            },
        ),
        ("4:memory:/", {"memory/memory.stat": f"hierarchical_memory_limit {MEGABYTES_200}"}),
    ],
)
def test_the_memory_is_half_of_what_the_tightest_limit_leaves(defaults, membership, files):
    assert defaults(membership, files)[1] == 100_000_000


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "3200000 100000"}, 16),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/pod/box", {"pod/cpu.max": "250000 100000", "pod/box/cpu.max": "800000 100000"}, 3),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        (
            "3:cpuset:/\n1:cpu,cpuacct:/docker/1f",
            {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "50000"},
            4,
        ),
    ],
)
def test_the_threads_keep_within_a_quota(defaults, membership, files, expected):
    assert defaults(membership, files)[0] == expected


@pytest.mark.parametrize(
    ("kind", "name"), [(resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")]
)
def test_each_rank_takes_half_of_what_its_ulimit_leaves(kind, name):
    earlier = resource.getrlimit(kind)
    resource.setrlimit(kind, (memory._reported_bytes("self/status", name) + 10**8, earlier[1]))
    try:
        default = memory.default_memory(ranks_on_node=2)
    finally:
        resource.setrlimit(kind, earlier)
    assert default == pytest.approx(5e7, rel=0.1)


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([range(16)] * 3, 4),  # one cpuset, and no binding
        ([range(16, 32), range(32, 48)], 16),  # each bound to cores of its own
        ([range(16), range(16, 32), range(16, 32)], 8),  # two on each socket
    ],
)
def test_ranks_divide_the_cores_that_they_have_in_common(defaults, others, expected):
    class Node(Ranks):
        def gather(self, value):
            return [value, ("elsewhere", value[1]), *((value[0], set(own)) for own in others)]

    assert default_thread_count(Node()) == expected
