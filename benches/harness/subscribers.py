"""The subscribers that are called."""

import json
from typing import IO

VOICEMAIL = "+15559990001"


def number(index: int) -> str:
    return f"+1555{index:07}"


def scattered(count: int) -> list[str]:
    """Every number once, in no order. The stride is a prime above any count."""
    return [number(place * 15_485_863 % count) for place in range(count)]


def profile(index: int, blocked: int) -> dict[str, object]:
    """What a VoLTE subscriber commonly has. No rule matches the benchmark's caller."""
    incoming: list[object] = [
        {"id": "all", "active": False},
        {"id": "anonymous", "when": ["anonymous"], "active": index % 4 == 0},
        {"id": "roaming", "when": ["roaming"]},
    ]
    if blocked:
        # Each list is different, and the caller's +15559990000 falls amid it.
        numbers = [f"+1{2_000_000_001 + 2 * (n * 3_500_000 + index)}" for n in range(blocked)]
        incoming.append({"id": "blocked", "when": [{"identity": numbers}]})
    return {
        "oir": {"mode": "temporary", "default": "not-restricted"},
        "diversion": {
            "no_reply_timer": 15 + index % 4 * 5,
            "rules": [
                {"id": "cfu", "active": False, "to": f"+1556{index:07}"},
                {"id": "cfnl", "when": ["not-registered"], "to": VOICEMAIL},
                {"id": "cfb", "when": ["busy"], "to": VOICEMAIL},
                {"id": "cfnr", "when": ["no-answer"], "to": VOICEMAIL},
                {"id": "cfnrc", "when": ["not-reachable"], "to": VOICEMAIL},
            ],
        },
        "incoming_barring": {"rules": incoming},
        "outgoing_barring": {"rules": [{"id": "abroad", "when": ["international"]}]},
        "waiting": {"notify_caller": True},
        "hold": True,
    }


def write_import(lines: IO[bytes], count: int, blocked: int) -> None:
    for index in range(count):
        row = {"identity": number(index), "profile": profile(index, blocked)}
        lines.write(json.dumps(row).encode() + b"\n")
