"""Three times the load that a server can carry, with its CPU limited so that SIPp can offer it."""

import json
import math
import time
from collections import Counter
from contextlib import ExitStack

from harness import Failure
from harness.calls import REFUSABLE
from harness.lab import Lab, Report
from harness.plot import Panel
from harness.process import throttled
from harness.results import Result
from harness.servers import Server
from harness.system import cpu_seconds, sleep_until
from harness.traffic import Call, Stream

GOODPUT, RECOVERY_S = 0.85, 5
CALM_S = 10  # before the surge and after it
LONG_HOLD_MS = 8000  # so that calls outlast the surge's start and its end
SLOW_S = 0.5  # T1: a caller who waits longer repeats its INVITE
CAPACITY = 0.4  # of --rate
STEP_UP, STEPS = 1.25, 16


def has_peaked(steps: list[Report]) -> bool:
    """A busier server works in larger batches, so goodput may rise on after the first refusals."""
    best = max((step["goodput"] for step in steps[:-2]), default=0)
    return best > 0 and all(
        step["goodput"] < min(1.03 * best, 0.9 * step["rate"]) for step in steps[-2:]
    )


def share_for(lab: Lab, server: Server, stream: Stream) -> float:
    """The part of a core at which three times the capacity is a rate that SIPp can offer."""
    with lab.offering([stream._replace(seconds=4)], server.port) as traffic:
        sleep_until(traffic.begin + 2)
        used = cpu_seconds(server.pids)
        sleep_until(traffic.begin + 4)
        return CAPACITY * (cpu_seconds(server.pids) - used) / 2


def step(lab: Lab, server: Server, stream: Stream, rate: float) -> Report:
    seconds = lab.window / 2
    with lab.offering([stream._replace(rate=rate, seconds=seconds)], server.port) as traffic:
        pass
    # The first calls find the server idle, and owing no BYE.
    settled = min(seconds / 2, 1 + lab.hold / 1000)
    calls = traffic.tally.between(traffic.begin + settled, traffic.begin + seconds)
    report = {"rate": round(rate), "goodput": round(len(calls) / (seconds - settled))}
    print(json.dumps(report), flush=True)
    return report


def climb(lab: Lab, server: Server, stream: Stream) -> list[Report]:
    """Raise the rate until two steps in a row have brought no more goodput."""
    steps: list[Report] = []
    while len(steps) < STEPS and not has_peaked(steps):
        steps.append(step(lab, server, stream, lab.rate / 4 * STEP_UP ** len(steps)))
    return steps


def each_second(calls: list[Call], origin: float, seconds: int) -> list[list[float]]:
    counts = Counter(math.floor(call.sent - origin) for call in calls)
    return [[second + 0.5, counts[second]] for second in range(seconds)]


def overload(lab: Lab, *, workers: int = 1, tcp: bool = False) -> Result:
    stream, surge_s = lab.stream()._replace(kind=REFUSABLE, tcp=tcp), 3 * lab.window
    whole_s, half = surge_s + 2 * CALM_S, len(stream.users) // 2
    with lab.mmtel(workers=workers, tcp=tcp) as server, ExitStack() as stack:
        limit = lab.share / 100 if lab.share else share_for(lab, server, stream)
        stack.enter_context(throttled(server.pids[0], limit))
        steps = climb(lab, server, stream)
        if not (peak := max(step["goodput"] for step in steps)):
            raise Failure("no call succeeded: raise --share, or lower --rate")
        # The true peak may lie between two steps.
        peak = max(peak, step(lab, server, stream, peak * STEP_UP**0.5)["goodput"])
        calm = Stream(REFUSABLE, peak / 2, whole_s, stream.users[:half], LONG_HOLD_MS, tcp)
        more = Stream(REFUSABLE, peak * 2.5, surge_s, stream.users[half:], lab.hold, tcp)
        with lab.offering([calm], server.port) as background:
            sleep_until(background.begin + CALM_S)
            with lab.offering([more], server.port, pair=1) as surge:
                used = cpu_seconds(server.pids)
                sleep_until(surge.begin + surge_s)
                share = (cpu_seconds(server.pids) - used) / (time.time() - surge.begin)
        left = server.left_after(5, "calls_active")

    tallies, start, end = [background.tally, surge.tally], surge.begin, surge.begin + surge_s
    calls = background.tally.calls + surge.tally.calls
    served = [call for call in calls if not call.refused]
    offered, goodput = (sum(start <= c.sent < end for c in it) / surge_s for it in (calls, served))
    troubled = (call.sent for call in calls if call.refused or call.ring_delay > SLOW_S)
    recovery = max(0, max(troubled, default=0) - end)
    failed = sum(tally.failed for tally in tallies)
    rows = {
        "The server's share of a core during the surge": f"{share:.1%}",
        "Peak goodput": f"{peak:,} calls/s",
        f"Offered for {surge_s} s": f"{offered:,.0f} calls/s",
        "Goodput meanwhile": f"{goodput:,.0f} calls/s, {goodput / peak:.0%} of the peak",
        "Refused with 503": f"{sum(tally.refused for tally in tallies):,}",
        "Neither refused nor completed": f"{failed:,}",
        "Calls left in the server": f"{left:,}",
        "From the surge's end to the last refused or slow call": f"{recovery:.1f} s",
    }
    targets = {
        "the climb reaches the server's limit": has_peaked(steps),
        "SIPp offers three times the peak": offered >= 0.95 * 3 * peak,
        "goodput stays above 85% of the peak": goodput > GOODPUT * peak,
        "every admitted call ends cleanly": not failed and not left,
        "it recovers within 5 s": recovery <= RECOVERY_S,
    }
    lines = {
        name: each_second(it, background.begin, whole_s)
        for name, it in {"Offered": calls, "Completed": served}.items()
    }
    figures = {"steps": steps, "peak": peak, "offered": offered, "goodput": goodput}
    title = (
        f"Overload, {'TCP' if tcp else 'UDP'} and {workers} worker{'s' * (workers > 1)}, calls/s"
    )
    return Result(
        [["Measure", "Result"], *map(list, rows.items())],
        targets,
        figures | {"failed": failed, "calls_left": left, "recovery_s": recovery, "share": share},
        [Panel(title, lines=lines, axis="seconds")],
    )
