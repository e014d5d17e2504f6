"""What the parts of a benchmark share: the options, the binary, and the provisioned stores."""

import json
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from harness import Failure, servers, subscribers
from harness.calls import ANSWERED
from harness.process import pinned
from harness.system import cores
from harness.traffic import Stream, Traffic, offering

Report = dict[str, Any]

# From the base port: two ports for a server, one for each other program, 20 for a pair of SIPp.
SECOND_SERVER, PROBE, HSS, THIRD_SERVER, REDIS, SIPP, PORTS = 2, 4, 5, 6, 8, 10, 150


@dataclass
class Lab:
    rate: int
    rounds: int | None
    window: int
    warm_up: int | None
    hold: int
    subscribers: int | None
    share: int | None
    minutes: int
    base_port: int
    program: Path | None
    settings: list[tuple[str, object]]
    stores: Path
    work: Path
    # Runs that more than one part can use.
    shared: dict[str, Report] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.subscribers or 100_000

    @cached_property
    def binary(self) -> Path:
        if self.program:
            return self.program.resolve(strict=True)
        build = ["cargo", "build", "--release", "--locked"]
        build.append("--message-format=json-render-diagnostics")
        output = subprocess.check_output(pinned(build, cores()), cwd=servers.BENCHES)
        artefacts = (json.loads(line).get("executable") for line in output.splitlines())
        return Path(next(filter(None, artefacts)))

    def folder(self, name: str) -> Path:
        return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.work))

    def stream(self, seconds: float = 0, size: int | None = None) -> Stream:
        """The usual call, at the usual rate, to every subscriber."""
        users = subscribers.scattered(size or self.size)
        return Stream(ANSWERED, self.rate, seconds, users, self.hold)

    @contextmanager
    def offering(self, streams: list[Stream], port: int | None, pair: int = 0) -> Iterator[Traffic]:
        with offering(streams, port, self.base_port + SIPP + 20 * pair, self.work) as traffic:
            yield traffic

    @contextmanager
    def kamailio(self) -> Iterator[servers.Server]:
        with servers.kamailio(self.base_port, self.folder("kamailio")) as server:
            yield server

    @contextmanager
    def mmtel(
        self,
        size: int | None = None,
        blocked: int = 0,
        *,
        sh: bool = False,
        second: bool = False,
        more: servers.Settings | None = None,
        **options: Any,
    ) -> Iterator[servers.Mmtel]:
        """A fresh server on a store that has so many subscribers; with `sh`, an HSS has them."""
        size = self.size if size is None else size
        sample = zlib.crc32(json.dumps(subscribers.profile(0, blocked)).encode())
        store = self.stores / f"{'hss' if sh else 'store'}-{size}-{sample:08x}{'-second' * second}"
        port, work = self.base_port + SECOND_SERVER * second, self.folder("mmtel")
        is_new = not (store / "complete").exists()
        if is_new:
            shutil.rmtree(store, ignore_errors=True)
            store.mkdir(parents=True)
        with ExitStack() as stack:
            hss = self.base_port + HSS if sh else None
            if hss:
                stack.enter_context(servers.hss(self.binary, hss, store / "hss.jsonl", work))
            if is_new and size:
                with servers.mmtel(self.binary, port, store, work, hss=hss, on=cores()) as server:
                    provision(server, size, blocked, work)
                (store / "complete").touch()
            options |= {"hss": hss, "more": dict(self.settings) | (more or {})}
            with servers.mmtel(self.binary, port, store, work, **options) as server:
                yield server


def provision(server: servers.Mmtel, size: int, blocked: int, work: Path) -> None:
    print(f"provisioning {size} subscribers", file=sys.stderr)
    with tempfile.TemporaryFile(dir=work) as lines:
        subscribers.write_import(lines, size, blocked)
        lines.seek(0)
        if (applied := server.import_lines(lines)) != size:
            raise Failure(f"only {applied} subscribers were imported")
