"""Times the server's own part of INVITE to 180, by the kernel's timestamps.

What SIPp measures is mostly its own queueing. The probe plays both sides of calls of its own, and
adds the time that the INVITE spends in the server to the time that the 180 does.
"""

import os
import random
import re
import select
import socket
import struct
import time

from harness import Failure
from harness.messages import Caller, in_dialog, message, offer, response
from harness.system import HOST

SO_TIMESTAMPING = 37
# Linux's SOF_TIMESTAMPING_TX_SOFTWARE, RX_SOFTWARE, SOFTWARE and OPT_TSONLY.
STAMPS = 1 << 1 | 1 << 3 | 1 << 4 | 1 << 11
PATIENCE_S = 2

INVITE = Caller().invite(offer())
ACK = message(Caller().first("ACK", "[peer_tag_param]"), None)
RINGING = in_dialog("180 Ringing")
DECLINE = response("603 Decline", tag=True)  # which no rule diverts


class Probe:
    def __init__(self, udp: socket.socket, server: int, users: list[str]) -> None:
        self.udp, self.server, self.users = udp, server, users
        port, self.origin = udp.getsockname()[1], int(time.time())
        self.keys = {"local_ip": HOST, "remote_ip": HOST, "remote_port": server, "via_tcp": ""}
        self.keys |= {"local_port": port, "uas_port": port, "media_port": 9, "transport": "UDP"}
        self.keys |= {"pid": os.getpid(), "len": "[len]"}

    def receive(self, flags: int = 0) -> tuple[str, float]:
        data, ancillary, _, _ = self.udp.recvmsg(8192, 512, flags)
        stamp = next((value for _, kind, value in ancillary if kind == SO_TIMESTAMPING), None)
        if stamp is None:
            raise Failure(f"the kernel gave no timestamp to {data[:30]!r}")
        seconds, nanoseconds = struct.unpack_from("ll", stamp)
        return data.decode(), seconds - self.origin + nanoseconds / 1e9

    def send(self, template: str, call: int, last: str = "") -> float:
        """Fill in SIPp's keywords, and return when the message left."""
        keys = self.keys | {"call_number": call, "call_id": f"probe-{call}"}
        keys["field0"] = self.users[call % len(self.users)]
        keys["peer_tag_param"] = "".join(re.findall(r"(?m)^To:.*(;tag=[^;\r]*)", last))

        def fill(keyword: re.Match[str]) -> str:
            if (name := keyword[1]).startswith("last_"):
                return "\n".join(re.findall(f"(?m)^{name[5:]}[^\r]*", last))
            return str(keys[name])

        head, _, body = template.partition("\n\n")
        head, body = (
            "".join(f"{line}\r\n" for line in re.sub(r"\[(\S+?)]", fill, it).split("\n") if line)
            for it in (head, body)
        )
        text = f"{head.replace('[len]', str(len(body)))}\r\n{body}"
        self.udp.sendto(text.encode(), (HOST, self.server))
        return self.receive(socket.MSG_ERRQUEUE)[1]

    def run(self, rate: int, seconds: float) -> list[float]:
        """Calls come at random, whether or not earlier ones have rung."""
        chance, due = random.Random(0), time.monotonic()
        end, spent, waiting, invited = due + seconds, list[float](), set[int](), set[int]()
        while (now := time.monotonic()) < end or waiting and now < end + PATIENCE_S:
            if due <= now < end:
                waiting.add(len(spent))
                spent.append(-self.send(INVITE, len(spent)))
                due += chance.expovariate(rate)
            elif select.select([self.udp], [], [], due - now if now < end else 0.1)[0]:
                text, arrived = self.receive()
                found = re.search(r"icid-value=\w+-\d+-(\d+)|Call-ID: probe-(\d+)", text)
                call = int(found[1] or found[2]) if found else -1
                if text.startswith("INVITE") and call in waiting and call not in invited:
                    invited.add(call)
                    spent[call] += arrived - self.send(RINGING, call, text)
                    self.send(DECLINE, call, text)
                elif text.startswith("SIP/2.0 180") and call in waiting:
                    waiting.remove(call)
                    spent[call] += arrived
                elif text.startswith("SIP/2.0 603"):
                    self.send(ACK, call, text)
        return [PATIENCE_S if call in waiting else delay for call, delay in enumerate(spent)]


def await_timestamps(udp: socket.socket) -> None:
    """The kernel turns them on in the background."""
    for _ in range(1000):
        udp.sendto(b"", udp.getsockname())
        udp.recvmsg(1, 512, socket.MSG_ERRQUEUE)
        if udp.recvmsg(1, 512)[1]:
            return
        time.sleep(0.005)


def ring_delays(server: int, port: int, users: list[str], rate: int, seconds: float) -> list[float]:
    """In seconds. A call that never rings counts as PATIENCE_S."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, STAMPS)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        udp.bind((HOST, port))
        await_timestamps(udp)
        return Probe(udp, server, users).run(rate, seconds)
