"""What a part found, and the files that gather the parts' results."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from harness.lab import Report
from harness.plot import Panel, draw


@dataclass
class Result:
    table: list[list[str]]  # the first row is the heading
    targets: dict[str, bool]  # whether each is met
    figures: Report
    panels: list[Panel] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(self.targets.values())

    def markdown(self) -> str:
        heading, *rows = (f"| {' | '.join(row)} |" for row in self.table)
        verdicts = [f"- {'Met' if met else 'MISSED'}: {it}." for it, met in self.targets.items()]
        runs = self.figures.get("runs", [])
        steal = max((run.get("steal_percent", 0) for run in runs), default=0)
        if steal > 1:
            verdicts.append(f"- Noisy: the hypervisor withheld up to {steal}% of the time.")
        return "\n".join([heading, "|---" * len(self.table[0]) + "|", *rows, "", *verdicts, ""])


def mib(kib: float) -> str:
    return f"{kib / 1024:,.0f} MiB"


def micro(*microseconds: float) -> str:
    return ", ".join(f"{it:,.0f}" for it in microseconds) + " µs"


def load(folder: Path) -> dict[str, Result]:
    file = folder / "results.json"
    parts = json.loads(file.read_text())["parts"] if file.exists() else {}
    return {
        name: Result(**part | {"panels": [Panel(**panel) for panel in part["panels"]]})
        for name, part in parts.items()
    }


def tables(results: dict[str, Result]) -> str:
    return "\n".join(f"### {name}\n\n{result.markdown()}" for name, result in results.items())


def save(folder: Path, results: dict[str, Result]) -> None:
    parts = {name: asdict(result) for name, result in results.items()}
    (folder / "results.json").write_text(json.dumps({"version": 1, "parts": parts}) + "\n")
    (folder / "tables.md").write_text(tables(results), encoding="utf-8")
    panels: dict[str, Panel] = {}  # those of one title share their bars
    for panel in (panel for result in results.values() for panel in result.panels):
        earlier = panels.get(panel.title, panel)
        panels[panel.title] = replace(panel, bars=earlier.bars | panel.bars)
    (folder / "performance.svg").write_text(draw(list(panels.values())), encoding="utf-8")
