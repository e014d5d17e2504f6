"""The traffic from which scripts/build-tuned learns. Code that it misses is compiled for size."""

from harness import Failure, calls
from harness.lab import Lab
from harness.process import throttled
from harness.steady import warm_up_s
from harness.traffic import Stream, shared_out

from parts.soak import MIX

SUBSCRIBERS = 20_000
BRIEF_S = 5
SHARE = 0.1


def offer(lab: Lab, streams: list[Stream], port: int) -> None:
    with lab.offering(streams, port) as traffic:
        pass
    if not traffic.tally.succeeded:
        raise Failure("no call succeeded; --keep shows the logs")


def train(lab: Lab) -> None:
    usual = lab.stream(BRIEF_S, SUBSCRIBERS)._replace(rate=lab.rate / 2)
    with lab.mmtel(SUBSCRIBERS, tcp=True) as server:
        offer(lab, [usual._replace(tcp=True)], server.port)
        whole = usual._replace(seconds=warm_up_s(lab, server) + lab.window)
        kinds = [kind for kind, _ in MIX]
        others = whole._replace(rate=lab.rate / 5, users=whole.users[1::2])
        plain = whole._replace(users=whole.users[::2])
        offer(lab, [plain, *shared_out(kinds, others)[1:]], server.port)
    with lab.mmtel(SUBSCRIBERS, workers=2) as server, throttled(server.pids[0], SHARE):
        offer(lab, [usual._replace(kind=calls.REFUSABLE, rate=lab.rate)], server.port)
    with lab.mmtel(SUBSCRIBERS // 10, sh=True) as server:
        cold = lab.stream(BRIEF_S, SUBSCRIBERS // 10)._replace(rate=lab.rate / 5)
        offer(lab, [cold], server.port)
