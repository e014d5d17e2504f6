"""The benchmarks that are programs of their own, and need no SIPp."""

import json
import subprocess

from harness.lab import Lab
from harness.process import pinned
from harness.results import Result
from harness.servers import BENCHES
from harness.system import cores


def script(lab: Lab, name: str, options: str, rows: dict[str, str]) -> Result:
    command = [str(BENCHES / name), "--binary", str(lab.binary), *options.split()]
    figures = json.loads(subprocess.check_output(pinned(command, cores())))
    table = [[label, cell.format_map(figures)] for label, cell in rows.items()]
    return Result([["Measure", "Result"], *table], {}, figures)


def completion(lab: Lab) -> Result:
    rows = {
        "Memory for each request, with both its entries": "{bytes_each_after_calls:,} bytes",
        "The same after a restart": "{bytes_each_after_restart:,} bytes",
        "Idle CPU, before and after a restart": (
            "{idle_cpu_percent:.4f}% and {idle_cpu_percent_after_restart:.4f}% of a core"
        ),
        "Restart after `kill -9`, until the server listens": "{restart_seconds} s",
        "Disk for each request": "{bytes_each_on_disk:,} bytes",
    }
    return script(lab, "completion", f"--requests {lab.size} --rate {lab.rate}", rows)


def importing(lab: Lab) -> Result:
    rows = {
        "Import, from the command's start to its end": "{import_seconds} s",
        "Memory for each subscriber after the import; at its peak": (
            "{bytes_each_after_import:,} bytes; {bytes_each_at_peak:,} bytes"
        ),
        "The same after a restart": "{bytes_each_after_restart:,} bytes",
        "Restart, until the server listens": "{restart_seconds} s",
        "Disk for each subscriber": "{bytes_each_on_disk:,} bytes",
    }
    return script(lab, "import", f"--subscribers {10 * lab.size}", rows)
