"""A long run of mixed calls, after which nothing may be left."""

import statistics

from harness import calls
from harness.lab import Lab
from harness.plot import Panel
from harness.results import Result, mib
from harness.steady import counts
from harness.system import pss_kib, sleep_until
from harness.traffic import shared_out

RATE = 840  # a million calls in 20 minutes, in equal shares
GROWTH = 1.02
SAMPLES = 120
GAUGES = ["calls_active", "transactions_active"]
# Each kind of call, with its outcome in mmtel_calls_total.
MIX = [
    (calls.ANSWERED, "answered"),
    (calls.PRECONDITIONS, "answered"),
    (calls.FORWARDED, "answered"),
    (calls.HELD, "answered"),
    (calls.BUSY, "busy"),
    (calls.CANCELLED, "cancelled"),
    (calls.BARRED, "barred"),
]


def soak(lab: Lab) -> Result:
    seconds, outcomes = 60 * lab.minutes, [outcome for _, outcome in MIX]
    whole = lab.stream(seconds)._replace(rate=min(RATE, lab.rate))
    with lab.mmtel() as server:
        with lab.offering(shared_out([kind for kind, _ in MIX], whole), server.port) as traffic:
            kib = []
            for place in range(SAMPLES):
                sleep_until(traffic.begin + seconds * place / SAMPLES)
                kib.append(pss_kib(server.pids))
        left = server.left_after(server.tail_s + 10, *GAUGES)
        counted = {outcome: server.metric("calls_total", outcome) for outcome in outcomes}
        errors = server.metric("errors_total") + server.metric("records_dropped_total")

    run, quarter = counts(traffic.tally), SAMPLES // 4
    early, late = statistics.median(kib[quarter : 2 * quarter]), statistics.median(kib[-quarter:])
    expected = {it: run["offered"] // len(MIX) * outcomes.count(it) for it in outcomes}
    rows = {
        f"Calls in {lab.minutes} minutes": f"{run['offered']:,}",
        "By the server's count": ", ".join(f"{count:,} {it}" for it, count in counted.items()),
        "Failed": f"{run['failed']:,}",
        "Memory in the second quarter and in the last": f"{mib(early)}, {mib(late)}",
        "Calls and transactions left": f"{left:,}",
        "Errors and dropped records": f"{errors:,}",
    }
    targets = {
        f"memory grows by at most 2% ({late / early - 1:+.1%})": late <= GROWTH * early,
        "no call fails, and the server counts each rightly": (
            not run["failed"] and not errors and counted == expected
        ),
        "the gauges return to 0": not left,
    }
    line = [[lab.minutes * place / SAMPLES, it / 1024] for place, it in enumerate(kib)]
    return Result(
        [["Measure", "Result"], *map(list, rows.items())],
        targets,
        run | {"pss_kib": kib, "counted": counted, "left": left, "errors": errors},
        [Panel("Memory during the soak, MiB", lines={"mmtel": line}, axis="minutes")],
    )
