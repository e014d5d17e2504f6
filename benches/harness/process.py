"""Starts and stops the programs of a run, and limits their CPU."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harness import Failure
from harness.system import cores, cpu_seconds, is_listening

START_S = 180  # how long a server may take to load its subscribers

Process = subprocess.Popen[bytes]


def pinned(command: list[str], on: Iterable[int]) -> list[str]:
    return ["taskset", "-c", ",".join(map(str, on)), *command]


def stop(process: Process) -> None:
    """Ask three times, which cuts a drain short, then kill what is left of its own group."""
    for patience in (0.3, 0.3, 10):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(patience)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def started(command: list[str], port: int, on: Iterable[int], work: Path) -> Iterator[Process]:
    """Run a command on these cores, from when it has bound its port until the block ends."""
    if is_listening(port):
        raise Failure(f"port {port} is in use")
    log = work / f"{port}.stderr"
    with log.open("wb") as stderr:
        process = subprocess.Popen(
            pinned(command, on),
            cwd=work,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            process_group=0,
        )
    try:
        deadline = time.monotonic() + START_S
        while not is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{command[0]} did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.02)
        yield process
    finally:
        stop(process)


@contextmanager
def throttled(pid: int, share: float) -> Iterator[None]:
    """Hold a process to a share of a core: after each millisecond, stop it for what it owes."""
    done = threading.Event()

    def throttle() -> None:
        os.sched_setaffinity(0, {cores()[1]})
        used, paid_until = cpu_seconds([pid]), time.monotonic()
        while not done.wait(0.001):
            before, used = used, cpu_seconds([pid])
            # A little credit makes up for waking late; more would let an idle server save up.
            paid_until = max(paid_until, time.monotonic() - 0.02) + (used - before) / share
            if paid_until > time.monotonic():
                os.kill(pid, signal.SIGSTOP)
                done.wait(paid_until - time.monotonic())
                os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
