"""Other traffic, each beside the usual call. It runs at half the rate, as it costs SIPp more."""

import os

from harness.calls import ANSWERED, FORWARDED, PRECONDITIONS
from harness.lab import Lab, Report
from harness.plot import Panel
from harness.results import Result, mib, micro
from harness.steady import SHARD_THREADS, is_sound, measure, warm_up_s
from harness.system import cores, threads
from harness.traffic import Stream, shared_out

from parts.cost import SOUND

PEERS = 4


def halved(lab: Lab, size: int | None = None) -> Stream:
    return lab.stream(size=size)._replace(rate=lab.rate / 2)


def beside_usual(lab: Lab, name: str, run: Report, targets: dict[str, bool]) -> Result:
    if "halved" not in lab.shared:
        with lab.mmtel() as server:
            lab.shared["halved"] = measure(lab, "usual", server, [halved(lab)])
    both = {"The usual call": lab.shared["halved"], name: run}
    heading = f"At {run['rate']:,} calls/s"
    table = [[heading, "CPU per call", "INVITE to 180 at SIPp, p50 and p99", "Memory, peak"]]
    for label, it in both.items():
        delays = micro(it["ring_delay_us"]["p50"], it["ring_delay_us"]["p99"])
        table.append([label, micro(it["cpu_us_per_call"]), delays, mib(it["peak_pss_kib"])])
    bars = {label: it["cpu_us_per_call"] for label, it in both.items()}
    return Result(
        table,
        targets | {SOUND: is_sound(*both.values())},
        {"runs": list(both.values())},
        [Panel(f"CPU per call at {run['rate']:,} calls/s, µs", bars)],
    )


def volte(lab: Lab) -> Result:
    with lab.mmtel() as server:
        run = measure(lab, "volte", server, shared_out([PRECONDITIONS, FORWARDED], halved(lab)))
    return beside_usual(lab, "VoLTE mix", run, {})


def tcp(lab: Lab) -> Result:
    with lab.mmtel(tcp=True) as server:
        run = measure(lab, "tcp", server, [halved(lab)._replace(tcp=True)])
    return beside_usual(lab, "Over TCP", run, {})


def size_of_hss(lab: Lab) -> int:
    """A subscriber for each call."""
    with lab.mmtel(0) as empty:
        return lab.rate * (warm_up_s(lab, empty) + lab.window) // 2 + 1


def sh(lab: Lab) -> Result:
    size = size_of_hss(lab)
    with lab.mmtel(size, sh=True) as server:
        run = measure(lab, "sh", server, [halved(lab, size)])
        misses, lost = (server.metric("sh_lookups_total", it) for it in ("miss", "unavailable"))
    cold = misses >= run["offered"] and not lost
    return beside_usual(lab, "Cold over Sh", run, {"every call fetches its profile": cold})


def shards(lab: Lab) -> Result:
    """The busiest shard bounds the rate. The second one has to share a core with SIPp."""
    runs = []
    for count in (1, 2):
        with lab.mmtel(workers=count) as server:
            for thread in threads(server.pids[0], SHARD_THREADS)[1:]:
                os.sched_setaffinity(thread, cores()[:1])
            streams = shared_out([ANSWERED] * PEERS, halved(lab))
            runs.append(measure(lab, f"shards-{count}", server, streams))
    busiest = [max(run["shard_cpu_us_per_call"]) for run in runs]
    table = [["Shards", "CPU per call", "Of that, in each shard", "Bound on the rate"]]
    for run, most in zip(runs, busiest, strict=True):
        each = run["shard_cpu_us_per_call"]
        bound = f"{busiest[0] / most:.2f} times"
        table.append([str(len(each)), micro(run["cpu_us_per_call"]), micro(*each), bound])
    bars = dict(zip(["One shard", "Two shards"], busiest, strict=True))
    panel = Panel("CPU per call in the busiest shard, µs", bars)
    return Result(table, {SOUND: is_sound(*runs)}, {"runs": runs}, [panel])
