"""What a feature costs a call. Two servers share a core and run at once, so drift hits both."""

import json
from collections.abc import Callable
from functools import partial

from harness.lab import Lab, Report
from harness.plot import Panel
from harness.results import Result, micro
from harness.servers import Mmtel, Settings
from harness.steady import counts, is_sound, warm_up_s
from harness.system import cpu_seconds, sleep_until

from parts.cost import SOUND
from parts.variants import halved


def at_once(lab: Lab, *servers: Mmtel) -> list[Report]:
    """Each gets the usual call at half the rate, for three windows of steady state."""
    warm_up, window = warm_up_s(lab, servers[0]), 3 * lab.window
    stream = halved(lab)._replace(seconds=warm_up + window)
    with lab.offering([stream._replace(server=it.port) for it in servers], None) as traffic:
        sleep_until(traffic.begin + warm_up)
        before = [cpu_seconds(it.pids) for it in servers]
        sleep_until(traffic.begin + warm_up + window)
        used = [cpu_seconds(it.pids) - then for it, then in zip(servers, before, strict=True)]
    whole = counts(traffic.tally) | {"rate": stream.rate * len(servers)}
    runs = [whole | {"cpu_us_per_call": round(1e6 * it / window / stream.rate, 1)} for it in used]
    print(json.dumps(runs), flush=True)
    return runs


def cost_of(name: str, off: Settings, limit: float, lab: Lab) -> Result:
    with lab.mmtel() as usual, lab.mmtel(second=True, more=off) as plain:
        runs = at_once(lab, usual, plain)
    on_us, off_us = (run["cpu_us_per_call"] for run in runs)
    bars, added = {f"With {name}": on_us, "Without": off_us}, on_us / off_us - 1
    heading = f"At {lab.rate // 2:,} calls/s"
    return Result(
        [[heading, "CPU per call"], *([label, micro(us)] for label, us in bars.items())],
        {f"{name} add at most {limit:.0%} ({added:+.1%})": added <= limit, SOUND: is_sound(*runs)},
        {"runs": runs},
        [Panel(f"CPU per call with {name} and without, µs", bars, (1 + limit) * off_us)],
    )


Part = Callable[[Lab], Result]
checkpoints: Part = partial(cost_of, "checkpoints", {"calls.checkpoints": False}, 0.15)
recent_calls: Part = partial(cost_of, "recent calls", {"trace.recent_bytes": 0}, 0.05)
