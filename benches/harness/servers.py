"""The servers under test."""

import json
import shutil
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple
from urllib.request import ProxyHandler, Request, build_opener

from harness import Failure
from harness.process import START_S, started
from harness.system import HOST, cores, process_tree, pss_kib

BENCHES = Path(__file__).resolve().parent.parent
KAMAILIO_TUNING = ["-n", "1", "-x", "tlsf", "-m", "4096", "-M", "16"]

Settings = dict[str, object]  # by dotted key


@dataclass
class Server:
    port: int
    pids: list[int]
    tail_s: int  # how long it keeps a finished transaction

    def __post_init__(self) -> None:
        self.idle_kib = pss_kib(self.pids)


class Mmtel(Server):
    def admin(self, path: str, lines: IO[bytes] | None = None) -> str:
        url = f"http://{HOST}:{self.port + 1}{path}"
        request = Request(url, lines, {"Content-Type": "application/jsonl"})
        with build_opener(ProxyHandler({})).open(request) as response:
            return str(response.read().decode())

    def import_lines(self, lines: IO[bytes]) -> int:
        return int(json.loads(self.admin("/api/v1/import", lines))["applied"])

    def metric(self, name: str, label: str = "") -> int:
        """The sum of the series whose labels hold that text."""
        rows = (line.rsplit(" ", 1) for line in self.admin("/metrics").splitlines())
        found = [row for row in rows if row[0].partition("{")[0] == f"mmtel_{name}"]
        if not found:
            raise Failure(f"the server has no metric mmtel_{name}")
        return round(sum(float(value) for series, value in found if label in series))

    def left_after(self, seconds: float, *gauges: str) -> int:
        """What is left of these gauges once they are 0, or else after so long."""
        deadline = time.monotonic() + seconds
        while (left := sum(map(self.metric, gauges))) and time.monotonic() < deadline:
            time.sleep(0.5)
        return left


class Redis(NamedTuple):
    port: int
    pids: list[int]

    def figure(self, name: str) -> int:
        command = ["redis-cli", "-h", HOST, "-p", str(self.port), "info"]
        lines = subprocess.check_output(command, text=True).splitlines()
        return int(dict(line.split(":", 1) for line in lines if ":" in line)[name])


def await_answer(port: int) -> None:
    """A server may load its subscribers after binding: wait for a reply."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((HOST, 0))
        udp.settimeout(START_S)
        probe = (
            f"OPTIONS sip:{HOST} SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP {HOST}:{udp.getsockname()[1]};branch=z9hG4bK1\r\n"
            f"From: <sip:{HOST}>;tag=1\r\nTo: <sip:{HOST}>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n"
        )
        udp.sendto(probe.encode(), (HOST, port))
        udp.recv(2048)
    time.sleep(0.5)  # Kamailio forks its timer processes last


@contextmanager
def kamailio(port: int, work: Path) -> Iterator[Server]:
    program = shutil.which("kamailio") or "/usr/sbin/kamailio"
    place = ["-f", str(BENCHES / "kamailio.cfg"), "-l", f"udp:{HOST}:{port}", "-Y", str(work)]
    with started([program, "-DD", "-E", *place, *KAMAILIO_TUNING], port, cores()[1:], work) as it:
        await_answer(port)
        yield Server(port, process_tree(it.pid), tail_s=5)


@contextmanager
def mmtel(
    program: Path,
    port: int,
    store: Path,
    work: Path,
    *,
    tcp: bool = False,
    workers: int = 1,
    hss: int | None = None,
    on: Iterable[int] | None = None,
    more: Settings | None = None,
) -> Iterator[Mmtel]:
    """With call records, metrics and the log at their defaults. It takes two ports."""
    records = work / f"records-{port}"
    settings: Settings = {
        "sip.listen": [f"{transport}:{HOST}:{port}" for transport in ["udp", "tcp"][: 1 + tcp]],
        "sip.scscf": f"sip:{HOST}:{port + 1}",
        "sip.workers": workers,
        "admin.listen": f"{HOST}:{port + 1}",
        "store.path": str(store),
        "records.path": str(records),
    }
    settings |= ({"sh.peers": [f"{HOST}:{hss}"]} if hss else {}) | (more or {})
    file = work / f"mmtel-{port}.toml"
    file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    command = [str(program), "serve", "--config", str(file)]
    with started(command, port, on or cores()[1:], work) as process:
        await_answer(port)
        yield Mmtel(port, [process.pid], tail_s=32)  # RFC 3261 and RFC 6026
    for left in (records, store / "journal"):  # or the next run would take up this one's calls
        shutil.rmtree(left, ignore_errors=True)


@contextmanager
def redis(port: int, work: Path) -> Iterator[Redis]:
    """With the settings that docs/redis.md asks for."""
    options = f"--bind {HOST} --port {port} --appendonly yes --appendfsync always".split()
    with started(["redis-server", *options, "--save", ""], port, cores()[1:], work) as process:
        yield Redis(port, [process.pid])


@contextmanager
def hss(program: Path, port: int, data: Path, work: Path) -> Iterator[None]:
    command = [str(program), "hss", "--listen", f"{HOST}:{port}", "--data", str(data)]
    with started(command, port, cores()[:1], work):
        yield
