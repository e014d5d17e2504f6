"""What Linux tells of cores, processes and sockets."""

import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from harness import Failure

HOST = "127.0.0.1"


@cache
def cores() -> tuple[int, int]:
    """One core for the load and one for the server. This process moves to the first."""
    allowed = sorted(os.sched_getaffinity(0))
    if len(allowed) < 2:
        raise Failure("two cores are needed")
    os.sched_setaffinity(0, {allowed[0]})
    return allowed[0], allowed[-1]


def sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.time()))


def process_tree(root: int) -> list[int]:
    children: dict[int, list[int]] = {}
    for pid in (int(name) for name in os.listdir("/proc") if name.isdigit()):
        with suppress(OSError):
            parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1]
            children.setdefault(int(parent), []).append(pid)
    tree = [root]
    for pid in tree:
        tree += children.get(pid, [])
    return tree


def cpu_seconds(pids: list[int]) -> float:
    """User and system time of all their threads, from the clocks of clock_getcpuclockid(3)."""
    return sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)


def threads(pid: int, prefix: str) -> list[int]:
    """The threads whose names start so, in the order of their names."""
    named = ((path.read_text(), path.parent) for path in Path(f"/proc/{pid}/task").glob("*/comm"))
    return [int(task.name) for name, task in sorted(named) if name.startswith(prefix)]


def thread_cpu_seconds(thread: int) -> float:
    return int(Path(f"/proc/{thread}/schedstat").read_text().split()[0]) / 1e9


def stolen_seconds() -> float:
    """The mean time that the hypervisor has withheld from our cores."""
    rows = {row[0]: row for row in map(str.split, Path("/proc/stat").read_text().splitlines())}
    return sum(int(rows[f"cpu{core}"][8]) for core in cores()) / 2 / os.sysconf("SC_CLK_TCK")


def memory_kib(pids: list[int], file: str, key: str) -> int:
    lines = (line for pid in pids for line in Path(f"/proc/{pid}/{file}").read_text().splitlines())
    return sum(int(line.split()[1]) for line in lines if line.startswith(f"{key}:"))


def pss_kib(pids: list[int]) -> int:
    """Resident memory without mapped files, with what the processes share counted once."""
    return sum(memory_kib(pids, "smaps_rollup", key) for key in ("Pss_Anon", "Pss_Shmem"))


def sockets(protocol: str, port: int) -> list[list[str]]:
    rows = map(str.split, Path(f"/proc/net/{protocol}").read_text().splitlines()[1:])
    return [row for row in rows if row[1].endswith(f":{port:04X}")]


def is_listening(port: int) -> bool:
    return bool(sockets("udp", port)) or any(row[3] == "0A" for row in sockets("tcp", port))


def socket_drops(port: int) -> int:
    return sum(int(row[-1]) for row in sockets("udp", port))
