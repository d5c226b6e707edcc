import pytest

from agent.daemon.headroom import memory_status, memory_warnings


@pytest.mark.parametrize(
    ("free_mb", "group", "limit", "warns"),
    [
        (
            4000,
            "0::/system.slice/covey.service",
            ("system.slice/covey.service/memory.max", "max"),
            False,
        ),
        (300, "0::/", ("memory.max", "max"), True),
        (4000, "0::/system.slice/covey.service", ("system.slice/memory.max", 2**29), True),
        (4000, "4:memory:/docker/1", ("memory/memory.limit_in_bytes", 2**29), True),
    ],
)
def test_the_status_warns_while_there_is_memory_left(tmp_path, free_mb, group, limit, warns):
    for name, text in {
        "proc/self/status": "Name:\tcovey\nVmSize: 900000 kB\nVmHWM: 400000 kB\nVmRSS: 200000 kB\n",
        "proc/meminfo": f"MemAvailable: {free_mb * 1000} kB\n",
        "proc/self/cgroup": group,
        f"sys/fs/cgroup/{limit[0]}": limit[1],
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    warnings = list(memory_warnings(memory_status(tmp_path), limited=False))
    assert len(warnings) == warns and all("set map.max_keyframes" in each for each in warnings)


def test_a_system_that_does_not_tell_gives_no_warning(tmp_path):
    assert memory_status(tmp_path) is None and memory_status().used > 0
