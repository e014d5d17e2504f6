"""The highest rate that SIPp can offer."""

from harness.lab import Lab, Report
from harness.results import Result
from harness.steady import measure

STEP_UP, STEP_DOWN, TRIES = 1.2, 0.9, 4


def was_offered(run: Report) -> bool:
    """Otherwise SIPp was past its limit, and its failures say nothing of the server."""
    return bool(run["achieved_rate"] >= 0.98 * run["rate"] and not run["socket_drops"]["sipp"])


def highest_rate(lab: Lab) -> Result:
    with lab.mmtel() as server:
        # SIPp gets cheaper per call as it gets busier, so its limit is found by climbing.
        rate, best = float(lab.rate), 0.0
        while rate < 1_000_000:
            stream = lab.stream(lab.window / 2)._replace(rate=round(rate))
            with lab.offering([stream], server.port) as traffic:
                pass
            tally = traffic.tally
            drops = {"sipp": tally.sipp_drops}
            step = {"rate": rate, "achieved_rate": tally.achieved_rate, "socket_drops": drops}
            if not was_offered(step) or tally.failed:
                break
            rate, best = rate * STEP_UP, rate
    # The rate that broke the climb is tried in full if it was the server that broke.
    rate = rate if was_offered(step) else best or rate * STEP_DOWN

    runs: list[Report] = []
    while len(runs) < TRIES and not (runs and was_offered(runs[-1])):
        with lab.mmtel() as server:
            runs.append(measure(lab, "mmtel", server, [lab.stream()._replace(rate=round(rate))]))
        rate *= STEP_DOWN
    table = [["Calls a second", "SIPp kept up", "Calls", "Failed", "mmtel's core", "SIPp's core"]]
    for run in runs:
        costs = run["cpu_us_per_call"], run["sipp_cpu_us_per_call"]
        table.append(
            [f"{run['rate']:,}", "Yes" if was_offered(run) else "No"]
            + [f"{run[key]:,}" for key in ("offered", "failed")]
            + [f"{cost * run['achieved_rate'] / 1e6:.0%} busy" for cost in costs]
        )
    passed = was_offered(runs[-1]) and not runs[-1]["failed"]
    return Result(table, {"no call fails at SIPp's highest rate": passed}, {"runs": runs})
