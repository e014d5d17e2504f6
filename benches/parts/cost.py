"""CPU per call: beside Kamailio, and with long block lists."""

from functools import partial

from harness.lab import Lab, Report
from harness.plot import Panel
from harness.results import Result, mib, micro
from harness.steady import alternate, is_sound, measure, median

SHARE_OF_KAMAILIO = 0.6
BLOCKING_USERS, BLOCKED, BLOCK_LIST_LIMIT = 10_000, 1000, 1.1
SOUND = "no call fails, and SIPp keeps up"


def one_run(lab: Lab, name: str, probed: bool = False, drained: bool = False) -> Report:
    if name == "direct":
        return measure(lab, name, None, [lab.stream()])
    with lab.kamailio() if name == "kamailio" else lab.mmtel() as server:
        return measure(lab, name, server, [lab.stream()], probed=probed, drained=drained)


def cpu_cells(runs: list[Report]) -> list[str]:
    return [micro(*(run["cpu_us_per_call"] for run in runs)), micro(median(runs))]


def compare(lab: Lab) -> Result:
    contenders = (partial(one_run, lab, name, probed=True) for name in ("mmtel", "kamailio"))
    ours, theirs = alternate(lab, *contenders)
    lab.shared |= {"mmtel": ours[-1], "kamailio": theirs[-1]}
    both = {"mmtel": ours, "Kamailio": theirs}
    cpu = {name: median(runs) for name, runs in both.items()}
    delay = {name: median(runs, "server_delay_us", "p99") for name, runs in both.items()}
    ratio = cpu["mmtel"] / cpu["Kamailio"]
    table = [["Server", "CPU per call", "Median", "INVITE to 180, p50 and p99", "p99 at SIPp"]]
    for name, runs in both.items():
        inside = micro(median(runs, "server_delay_us", "p50"), delay[name])
        table.append([name, *cpu_cells(runs), inside, micro(median(runs, "ring_delay_us", "p99"))])
    return Result(
        table,
        {
            f"CPU per call is at most {SHARE_OF_KAMAILIO} of Kamailio's ({ratio:.2f})": (
                ratio <= SHARE_OF_KAMAILIO
            ),
            "the p99 of INVITE to 180 is no worse": delay["mmtel"] <= delay["Kamailio"],
            SOUND: is_sound(*ours, *theirs),
        },
        {"ratio": round(ratio, 3), "runs": ours + theirs},
        [
            Panel(
                f"CPU per call at {lab.rate:,} calls/s, µs",
                cpu,
                SHARE_OF_KAMAILIO * cpu["Kamailio"],
            ),
            Panel("INVITE to 180 in the server, p99, µs", delay, delay["Kamailio"]),
        ],
    )


def block_list(lab: Lab) -> Result:
    size = min(lab.size, BLOCKING_USERS)

    def run(blocked: int) -> Report:
        with lab.mmtel(size, blocked) as server:
            return measure(lab, f"blocked-{blocked}", server, [lab.stream(size=size)])

    listed, plain = alternate(lab, partial(run, BLOCKED), partial(run, 0))
    ratio = median(listed) / median(plain)
    table = [[f"{size:,} subscribers", "CPU per call", "Median", "Memory, idle"]]
    for name, runs in {"With 1,000 blocked numbers each": listed, "With no list": plain}.items():
        table.append([name, *cpu_cells(runs), mib(median(runs, "idle_pss_kib"))])
    targets = {
        f"the lists cost at most 10% more ({ratio - 1:+.0%})": ratio <= BLOCK_LIST_LIMIT,
        SOUND: is_sound(*listed, *plain),
    }
    return Result(table, targets, {"ratio": round(ratio, 3), "runs": listed + plain})
