"""Offers calls with SIPp, and counts what came of them."""

import csv
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from harness.calls import Kind, scenario
from harness.process import Process, started
from harness.system import HOST, cores, socket_drops

GRACE_S = 10  # how long a call may wait for a message before it fails


class Stream(NamedTuple):
    """Calls of one kind, from one SIPp to another."""

    kind: Kind
    rate: float
    seconds: float
    users: list[str]
    hold_ms: int = 1000
    tcp: bool = False
    server: int | None = None  # its port, where the streams go to different ones


class Call(NamedTuple):
    """One that went as its scenario says."""

    sent: float
    ring_delay: float
    refused: bool


@dataclass
class Tally:
    offered: int = 0
    succeeded: int = 0
    retransmissions: int = 0
    sipp_drops: int = 0
    calls: list[Call] = field(default_factory=list)

    @property
    def refused(self) -> int:
        return sum(call.refused for call in self.calls)

    @property
    def failed(self) -> int:
        return self.offered - self.succeeded - self.refused

    @property
    def achieved_rate(self) -> int:
        moments = [call.sent for call in self.calls]
        return round((self.offered - 1) / (max(moments) - min(moments))) if moments[1:] else 0

    def between(self, start: float, end: float) -> list[Call]:
        """The completed calls that began then."""
        return [call for call in self.calls if start <= call.sent < end and not call.refused]


class Pair:
    """The two sides of a stream. They take 20 ports from `port`."""

    def __init__(self, stream: Stream, port: int, work: Path) -> None:
        self.stream, self.ports = stream, {"uac": port, "uas": port + 10}
        self.work = Path(tempfile.mkdtemp(prefix=f"sipp-{port}-", dir=work))
        self.running: dict[str, Process] = {}
        self.drops = 0
        (self.work / "users.txt").write_text("\n".join(["SEQUENTIAL", *stream.users, ""]))

    def start(self, stack: ExitStack, role: str, steps: list[str], more: str = "") -> None:
        port, stream = self.ports[role], self.stream
        (self.work / f"{role}.xml").write_text(scenario(steps))
        options = f"""-sf {role}.xml -i {HOST} -p {port} -bind_local -ci {HOST} -cp {port + 1}
            -mi {HOST} -mp {port + 2} -nostdin -buff_size 4194304 -timer_resol 1
            -recv_timeout {stream.hold_ms + GRACE_S * 1000} -deadcall_wait 0
            -default_behaviors abortunexp -trace_stat -stf {role}.csv -fd 1
            -trace_err -error_file {role}.errors {"-t t1 -max_socket 100" * stream.tcp} {more}"""
        command = ["sipp", *options.split(), "-key", "via_tcp", ";transport=tcp" * stream.tcp]
        self.running[role] = stack.enter_context(started(command, port, cores()[:1], self.work))

    def call(self, stack: ExitStack, server: int) -> None:
        stream = self.stream
        count = max(1, round(stream.rate * stream.seconds))
        more = f"""{HOST}:{server} -r {stream.rate} -m {count} -l {count} -d {stream.hold_ms}
            -inf users.txt -key uas_port {self.ports["uas"]} -trace_logs -log_file calls.log"""
        self.start(stack, "uac", stream.kind.caller, more)

    def total(self, role: str, counter: str) -> int:
        with (self.work / f"{role}.csv").open() as file:
            return int(list(csv.DictReader(file, delimiter=";"))[-1][f"{counter}(C)"])

    def count(self, tally: Tally) -> None:
        completed = 0
        for line in (self.work / "calls.log").read_text().splitlines():
            *times, outcome = line.split(",")
            sent_s, sent_us, rang_s, rang_us = (float(it or 0) for it in times)  # 0 is logged as ""
            delay = rang_s - sent_s + (rang_us - sent_us) / 1e6
            tally.calls.append(Call(sent_s + sent_us / 1e6, delay, outcome == "refused"))
            completed += outcome == "completed"
        if legs := self.stream.kind.legs:
            completed = min(completed, self.total("uas", "SuccessfulCall") // legs)
        tally.offered += self.total("uac", "OutgoingCall")
        tally.succeeded += completed
        tally.retransmissions += sum(self.total(role, "Retransmissions") for role in self.running)
        tally.sipp_drops += self.drops


class Traffic:
    """Streams that run side by side. The tally is filled in when they have ended."""

    def __init__(self, pairs: list[Pair]) -> None:
        self.pairs, self.begin, self.tally = pairs, time.time(), Tally()
        self.pids = [process.pid for pair in pairs for process in pair.running.values()]

    def wait(self, role: str, deadline: float) -> None:
        """A socket's count of drops goes with it, so that is read until the end."""
        while time.time() < deadline:
            for pair in self.pairs:
                pair.drops = max(pair.drops, sum(map(socket_drops, pair.ports.values())))
            sides = (pair.running[role] for pair in self.pairs if role in pair.running)
            if not (side := next((side for side in sides if side.poll() is None), None)):
                return
            with suppress(subprocess.TimeoutExpired):
                side.wait(0.5)


@contextmanager
def offering(streams: list[Stream], server: int | None, port: int, work: Path) -> Iterator[Traffic]:
    """Call the server at that port, or with none let SIPp call SIPp. The block's end waits."""
    pairs = [Pair(stream, port + 20 * place, work) for place, stream in enumerate(streams)]
    with ExitStack() as stack:
        for pair in pairs:
            if pair.stream.kind.legs:
                pair.start(stack, "uas", pair.stream.kind.callee)
        for pair in pairs:
            pair.call(stack, pair.stream.server or server or pair.ports["uas"])
        traffic = Traffic(pairs)
        yield traffic
        longest = max(stream.seconds + stream.hold_ms / 1000 for stream in streams)
        traffic.wait("uac", traffic.begin + longest + 2 * GRACE_S)
        for pair in pairs:
            if "uas" in pair.running:
                pair.running["uas"].send_signal(signal.SIGUSR1)  # ends once its calls have
        traffic.wait("uas", time.time() + GRACE_S)
    for pair in pairs:
        pair.count(traffic.tally)


def shared_out(kinds: list[Kind], whole: Stream) -> list[Stream]:
    """Equal shares of a stream's rate and users, so that no user has two calls at once."""
    count = len(kinds)
    return [
        whole._replace(kind=kind, rate=whole.rate / count, users=whole.users[place::count])
        for place, kind in enumerate(kinds)
    ]
