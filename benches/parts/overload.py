"""Three times the load that a server can carry, with its CPU limited so that SIPp can offer it.

The machine's speed drifts by more than overload costs. So a twin of the server carries about its
peak on the same core at the same time, and the two are compared.
"""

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
from harness.system import cpu_seconds, sleep_until, stolen_seconds
from harness.traffic import Call, Stream, Traffic

GOODPUT, RECOVERY_S = 0.85, 5
CALM_S = 10  # before the surge and after it
LONG_HOLD_MS = 8000  # so that calls outlast the surge's start and its end
LEAD_S = LONG_HOLD_MS // 1000  # of the surge, in which the calls of the calm still end
SLOW_S = 0.5  # T1: a caller who waits longer repeats its INVITE
CAPACITY = 0.3  # of --rate
STEP_UP, STEPS = 1.25, 16
SURGE, TWIN_LOADS = 3, (1, 1.15, 1.3)  # times the peak; the twin has each for a --window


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


def settling_s(lab: Lab, seconds: float) -> float:
    """The first calls at a new rate find the server owing fewer BYEs."""
    return min(seconds / 2, 1 + lab.hold / 1000)


def goodput_of(streams: list[Traffic], start: float, end: float) -> float:
    return sum(len(it.tally.between(start, end)) for it in streams) / (end - start)


def step(lab: Lab, servers: list[Server], stream: Stream, rate: float) -> Report:
    seconds = lab.window / 2
    streams = [stream._replace(rate=rate, seconds=seconds, server=it.port) for it in servers]
    with lab.offering(streams, None) as traffic:
        pass
    both = goodput_of([traffic], traffic.begin + settling_s(lab, seconds), traffic.begin + seconds)
    report = {"rate": round(rate), "goodput": round(both / len(servers))}
    print(json.dumps(report), flush=True)
    return report


def climb(lab: Lab, servers: list[Server], stream: Stream) -> list[Report]:
    """Raise the rate until two steps in a row have brought no more goodput."""
    steps: list[Report] = []
    while len(steps) < STEPS and not has_peaked(steps):
        steps.append(step(lab, servers, stream, lab.rate / 4 * STEP_UP ** len(steps)))
    return steps


def surge_seconds(lab: Lab) -> int:
    return LEAD_S + len(TWIN_LOADS) * lab.window


def surge(lab: Lab, servers: list[Server], stream: Stream, peak: float) -> list[list[Traffic]]:
    """For the server and for its twin: the calm stream, and those that came on top of it."""
    surge_s, half = surge_seconds(lab), len(stream.users) // 2
    calm = Stream(REFUSABLE, peak / 2, surge_s + 2 * CALM_S, stream.users[:half], LONG_HOLD_MS)
    offered: list[list[Traffic]] = [[], []]
    with ExitStack() as stack:

        def offer(to: int, more: Stream) -> None:
            more, pair = more._replace(tcp=stream.tcp), sum(map(len, offered))
            offered[to].append(stack.enter_context(lab.offering([more], servers[to].port, pair)))

        def on_top(load: float, seconds: float) -> Stream:
            return Stream(REFUSABLE, peak * (load - 0.5), seconds, stream.users[half:], lab.hold)

        offer(0, calm)
        offer(1, calm)
        sleep_until(offered[0][0].begin + CALM_S)
        offer(0, on_top(SURGE, surge_s))
        offer(1, on_top(1, LEAD_S))
        for third, load in enumerate(TWIN_LOADS):
            sleep_until(offered[0][1].begin + LEAD_S + third * lab.window)
            offer(1, on_top(load, lab.window))
    return offered


def thirds(lab: Lab, ours: list[Traffic], twins: list[Traffic]) -> list[Report]:
    found = []
    for load in twins[-len(TWIN_LOADS) :]:
        start, end = load.begin + settling_s(lab, lab.window), load.begin + lab.window
        goodput, twin = (round(goodput_of(it, start, end)) for it in (ours, twins))
        share = round(goodput / max(twin, 1), 3)
        found.append({"goodput": goodput, "twin": twin, "share": share})
        found[-1]["twin_refused"] = load.tally.refused
    return found


def each_second(calls: list[Call], origin: float, seconds: int) -> list[list[float]]:
    counts = Counter(math.floor(call.sent - origin) for call in calls)
    return [[second + 0.5, counts[second]] for second in range(seconds)]


def overload(lab: Lab, *, workers: int = 1, tcp: bool = False) -> Result:
    stream, surge_s = lab.stream()._replace(kind=REFUSABLE, tcp=tcp), surge_seconds(lab)
    with ExitStack() as stack:
        server, twin = (
            stack.enter_context(lab.mmtel(second=second, workers=workers, tcp=tcp))
            for second in (False, True)
        )
        both: list[Server] = [server, twin]
        limit = lab.share / 100 if lab.share else share_for(lab, server, stream)
        for each in both:
            stack.enter_context(throttled(each.pids[0], limit))
        steps = climb(lab, both, stream)
        if not (peak := max(step["goodput"] for step in steps)):
            raise Failure("no call succeeded: raise --share, or lower --rate")
        # The true peak may lie between two steps.
        peak = max(peak, step(lab, both, stream, peak * STEP_UP**0.5)["goodput"])
        stolen, began = stolen_seconds(), time.time()
        ours, twins = surge(lab, both, stream, peak)
        steal = round(100 * (stolen_seconds() - stolen) / (time.time() - began), 1)
        left = server.left_after(5, "calls_active")

    start, end = ours[1].begin, ours[1].begin + surge_s
    calls = [call for it in ours for call in it.tally.calls]
    served = [call for call in calls if not call.refused]
    offered = sum(start <= call.sent < end for call in calls) / surge_s
    goodput, compared = goodput_of(ours, start + LEAD_S, end), thirds(lab, ours, twins)
    least = min(third["share"] for third in compared)
    troubled = (call.sent for call in calls if call.refused or call.ring_delay > SLOW_S)
    recovery = max(0, max(troubled, default=0) - end)
    failed = sum(it.tally.failed for it in ours)
    rows = {
        "Each server's share of a core": f"{limit:.1%}",
        "Peak goodput in the climb": f"{peak:,} calls/s",
        f"Offered for {surge_s} s": f"{offered:,.0f} calls/s",
        f"Goodput after the first {LEAD_S} s": f"{goodput:,.0f} calls/s",
        "That, of the climb's peak": f"{goodput / peak:.0%}",
        "In each third of that, of the twin's": ", ".join(f"{it['share']:.0%}" for it in compared),
        "Refused with 503": f"{sum(it.tally.refused for it in ours):,}",
        "Neither refused nor completed": f"{failed:,}",
        "Calls left in the server": f"{left:,}",
        "From the surge's end to the last refused or slow call": f"{recovery:.1f} s",
    }
    targets = {
        "the climb reaches the server's limit": has_peaked(steps),
        "the twin reaches it too": any(third["twin_refused"] for third in compared),
        "SIPp offers three times the peak": offered >= 0.95 * SURGE * peak,
        f"goodput stays above 85% of the peak ({goodput / peak:.0%})": goodput > GOODPUT * peak,
        f"and above 85% of the twin's ({least:.0%})": least > GOODPUT,
        "every admitted call ends cleanly": not failed and not left,
        "it recovers within 5 s": recovery <= RECOVERY_S,
    }
    lines = {
        name: each_second(it, ours[0].begin, surge_s + 2 * CALM_S)
        for name, it in {"Offered": calls, "Completed": served}.items()
    }
    figures = {"steps": steps, "peak": peak, "offered": offered, "goodput": goodput}
    figures |= {"thirds": compared, "failed": failed, "calls_left": left, "steal_percent": steal}
    title = (
        f"Overload, {'TCP' if tcp else 'UDP'} and {workers} worker{'s' * (workers > 1)}, calls/s"
    )
    return Result(
        [["Measure", "Result"], *map(list, rows.items())],
        targets,
        figures | {"recovery_s": recovery, "share": limit},
        [Panel(title, lines=lines, axis="seconds")],
    )
