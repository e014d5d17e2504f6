"""Ten times the subscribers and ten times the established calls."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from harness.calls import STANDING
from harness.lab import Lab, Report
from harness.plot import Panel
from harness.results import Result, mib
from harness.servers import Mmtel
from harness.steady import alternate, is_sound, measure, median

from parts.cost import SOUND, cpu_cells
from parts.memory import ESTABLISHED_BYTES

LIMIT = 1.15


def filled(lab: Lab, server: Mmtel, size: int) -> Callable[[], Report]:
    """Put a fifth of the subscribers in calls, and give a run of calls to the others."""
    stream, held = lab.stream(size=size), size // 5
    standing = stream._replace(kind=STANDING, seconds=held / lab.rate, users=stream.users[:held])
    with lab.offering([standing], server.port):
        pass
    others = stream._replace(users=stream.users[held:])
    return partial(measure, lab, f"size-{size}", server, [others])


def ten_times(lab: Lab) -> Result:
    with lab.mmtel(0) as empty:
        pass
    sizes = [lab.size, 10 * lab.size]
    with ExitStack() as stack:
        servers = [stack.enter_context(lab.mmtel(it, second=it > lab.size)) for it in sizes]
        both = alternate(lab, *map(partial(filled, lab), servers, sizes))

    table = [["Subscribers", "Established calls", "CPU per call", "Median", "Memory, idle", "Peak"]]
    each_user, for_calls, cpu, all_stand = [], [], {}, True
    for size, runs in zip(sizes, both, strict=True):
        idle, peak = runs[0]["idle_pss_kib"], median(runs, "peak_pss_kib")
        table.append([f"{size:,}", f"{size // 5:,}", *cpu_cells(runs), mib(idle), mib(peak)])
        each_user.append(1024 * (idle - empty.idle_kib) / size)
        for_calls.append(1024 * (peak - idle))
        cpu[f"{size:,} subscribers"] = median(runs)
        all_stand &= runs[-1]["metrics"]["calls_active"] == size // 5
    (small, large), (few, many) = cpu.values(), each_user
    each_call = (for_calls[1] - for_calls[0]) / (sizes[1] // 5 - sizes[0] // 5)
    return Result(
        table,
        {
            f"CPU per call rises by under 15% ({large / small - 1:+.0%})": large < LIMIT * small,
            f"so does memory per subscriber ({few:,.0f} to {many:,.0f} bytes)": many < LIMIT * few,
            f"each further established call takes at most 2.5 kB ({each_call:,.0f} bytes)": (
                each_call <= ESTABLISHED_BYTES
            ),
            SOUND: all_stand and is_sound(*both[0], *both[1]),
        },
        {"ratio": round(large / small, 3), "runs": both[0] + both[1]},
        [Panel("CPU per call at ten times the size, µs", cpu, LIMIT * small)],
    )
