"""One run: a constant load, and what it costs the server once its state is steady."""

import json
import math
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

from harness import Failure, probe, system
from harness.lab import PROBE, Lab, Report
from harness.servers import Mmtel, Server
from harness.traffic import Stream, Tally

PROBE_S = 6
SHARD_THREADS = "sip-"


class Sample(NamedTuple):
    """The CPU seconds used until a wall-clock time."""

    at: float
    server: float
    sipp: float
    shards: list[float]
    stolen: float


def sample(server: list[int], sipp: list[int]) -> Sample:
    shards = [thread for pid in server for thread in system.threads(pid, SHARD_THREADS)]
    used = map(system.cpu_seconds, (server, sipp))
    return Sample(
        time.time(),
        next(used),
        next(used),
        [system.thread_cpu_seconds(thread) for thread in shards],
        system.stolen_seconds(),
    )


def percentiles(seconds: list[float]) -> dict[str, int]:
    ordered = sorted(seconds) or [0]
    return {f"p{p}": round(ordered[int(len(ordered) * p / 100)] * 1e6) for p in (50, 90, 99, 99.9)}


def warm_up_s(lab: Lab, server: Server | None) -> int:
    """After this, calls expire as fast as they arrive, so their timers and release are counted."""
    return lab.warm_up or math.ceil(lab.hold / 1000 + (server.tail_s if server else 0) + 1)


def counts(tally: Tally) -> Report:
    return {
        "offered": tally.offered,
        "succeeded": tally.succeeded,
        "failed": tally.offered - tally.succeeded,
        "retransmissions": tally.retransmissions,
        "achieved_rate": tally.achieved_rate,
    }


def measure(
    lab: Lab,
    name: str,
    server: Server | None,
    streams: list[Stream],
    *,
    probed: bool = False,
    drained: bool = False,
) -> Report:
    """With no server, SIPp calls SIPp. The streams' own lengths are ignored."""
    pids, port = (server.pids, server.port) if server else ([], None)
    warm_up, rate = warm_up_s(lab, server), round(sum(stream.rate for stream in streams))
    seconds = warm_up + lab.window + PROBE_S * probed
    report: Report = {"server": name, "rate": rate, "seconds": seconds, "hold_ms": lab.hold}
    idle, drops = sample(pids, []), system.socket_drops(port or 0)

    with lab.offering([stream._replace(seconds=seconds) for stream in streams], port) as traffic:
        system.sleep_until(traffic.begin + warm_up)
        first = sample(pids, traffic.pids)
        system.sleep_until(traffic.begin + warm_up + lab.window)
        last, loaded_kib = sample(pids, traffic.pids), system.pss_kib(pids)
        if probed and port:
            users = streams[0].users[len(streams[0].users) // 2 :]
            delays = probe.ring_delays(port, lab.base_port + PROBE, users, 1 + rate // 8, PROBE_S)
            report |= {"server_delay_us": percentiles(delays), "probes": len(delays)}

    tally = traffic.tally
    if not (calls := tally.between(first.at, last.at)):
        raise Failure(f"{name}: no call succeeded; --keep shows the logs")

    def per_call(before: float, after: float, count: int = len(calls)) -> float:
        return round((after - before) * 1e6 / count, 1)

    report |= counts(tally) | {
        "ring_delay_us": percentiles([call.ring_delay for call in calls]),
        "socket_drops": {
            "sipp": tally.sipp_drops,
            "server": system.socket_drops(port or 0) - drops,
        },
        "steal_percent": round(100 * (last.stolen - first.stolen) / (last.at - first.at), 1),
        "sipp_cpu_us_per_call": per_call(first.sipp, last.sipp),
    }
    if server:
        report |= {
            "cpu_us_per_call": per_call(first.server, last.server),
            "idle_pss_kib": server.idle_kib,
            "peak_pss_kib": max(loaded_kib, system.pss_kib(pids)),
            "peak_rss_kib": system.memory_kib(pids, "status", "VmHWM"),
        }
    if server and drained:
        time.sleep(server.tail_s)
        whole = per_call(idle.server, system.cpu_seconds(pids), len(tally.calls))
        report["cpu_us_per_call_whole_run"] = whole
    if isinstance(server, Mmtel):
        report["shard_cpu_us_per_call"] = list(map(per_call, first.shards, last.shards))
        kept = ["records_written_total", "records_dropped_total", "calls_active", "errors_total"]
        report["metrics"] = {name: server.metric(name) for name in kept}
    print(json.dumps(report), flush=True)
    return report


def alternate(lab: Lab, *contenders: Callable[[], Report]) -> list[list[Report]]:
    """The runs of each, taken in turn so that a drift in the machine's speed hits all alike."""
    rounds = [[contender() for contender in contenders] for _ in range(lab.rounds or 3)]
    return [list(runs) for runs in zip(*rounds, strict=True)]


def median(runs: list[Report], key: str = "cpu_us_per_call", inner: str = "") -> float:
    return float(statistics.median(run[key][inner] if inner else run[key] for run in runs))


def is_sound(*runs: Report) -> bool:
    """No call failed, and SIPp offered the rate that was asked for."""
    return all(not run["failed"] and run["achieved_rate"] > 0.95 * run["rate"] for run in runs)
