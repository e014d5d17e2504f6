"""Memory for each established call, and for each call whose transactions linger."""

import statistics
import time

from harness.calls import STANDING
from harness.lab import Lab, Report
from harness.plot import Panel
from harness.results import Result
from harness.servers import Settings
from harness.steady import counts, is_sound, warm_up_s
from harness.system import pss_kib, sleep_until

from parts.cost import SOUND, one_run

ESTABLISHED_BYTES, TAIL_BYTES = 2500, 4000
# The room for recent calls is fixed. At its default size it would still be filling.
SOON_FULL: Settings = {"trace.recent_bytes": 1_000_000}


def both_figures(lab: Lab, name: str) -> Report:
    """Nobody hangs up. Once transactions end as fast as they begin, only the calls add memory."""
    with lab.kamailio() if name == "kamailio" else lab.mmtel(more=SOON_FULL) as server:
        warm_up = warm_up_s(lab, server)
        seconds, size = warm_up + 3 * lab.window, lab.size
        rate = min(lab.rate, size // seconds)  # a second call to a user would be a waiting one
        stream = lab.stream(seconds)._replace(kind=STANDING, rate=rate)
        with lab.offering([stream], server.port) as traffic:
            moments, kib = [], []
            for second in range(warm_up, seconds):
                sleep_until(traffic.begin + second)
                moments.append(time.time())
                kib.append(pss_kib(server.pids))
    calls = [len(traffic.tally.between(0, moment)) for moment in moments]
    run = lab.shared.get(name) or one_run(lab, name)
    lingering = run["achieved_rate"] * server.tail_s
    return {
        "established": round(1024 * statistics.linear_regression(calls, kib).slope),
        "tail": round(1024 * (run["peak_pss_kib"] - run["idle_pss_kib"]) / lingering),
        "tail_s": server.tail_s,
        "sound": is_sound(run, counts(traffic.tally) | {"rate": rate}),
    }


def memory(lab: Lab) -> Result:
    both = {"mmtel": both_figures(lab, "mmtel"), "Kamailio": both_figures(lab, "kamailio")}
    table = [["Server", "Each established call", "Each call in the tail", "The tail lasts"]]
    for name, it in both.items():
        sizes = [f"{it[key]:,} bytes" for key in ("established", "tail")]
        table.append([name, *sizes, f"{it['tail_s']} s"])

    def panel(title: str, key: str, target: int) -> Panel:
        return Panel(title, {name: it[key] / 1000 for name, it in both.items()}, target / 1000)

    targets = {
        "at most 2.5 kB for an established call": both["mmtel"]["established"] <= ESTABLISHED_BYTES,
        "at most 4 kB for a call in the tail": both["mmtel"]["tail"] <= TAIL_BYTES,
        SOUND: all(it["sound"] for it in both.values()),
    }
    panels = [
        panel("Memory per established call, kB", "established", ESTABLISHED_BYTES),
        panel("Memory per call in the transaction tail, kB", "tail", TAIL_BYTES),
    ]
    return Result(table, targets, both, panels)
