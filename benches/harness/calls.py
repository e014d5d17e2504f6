"""The kinds of call, each as the SIPp scenarios of its two sides.

The scenarios check the order of messages, not their content. A caller's last step logs the call.
"""

from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from harness.messages import (
    ALLOW,
    CALLEE_CONTACT,
    CALLER_CONTACT,
    CELL,
    SERVED,
    Caller,
    answer,
    belated,
    in_dialog,
    message,
    offer,
    reservation,
    response,
)
from harness.system import HOST


class Kind(NamedTuple):
    caller: list[str]
    callee: list[str]
    legs: int = 1  # the INVITEs that reach the callee's side


def scenario(steps: list[str]) -> str:
    return "\n".join(['<?xml version="1.0"?>', '<scenario name="ISC">', *steps, "</scenario>\n"])


def actions(steps: tuple[str, ...]) -> str:
    return f"<action>{''.join(steps)}</action>" if steps else ""


def send(text: str, *then: str, repeat: bool = False) -> str:
    retransmit = ' retrans="500"' if repeat else ""
    return f"<send{retransmit}><![CDATA[\n{text}\n]]>{actions(then)}</send>"


def receive(what: int | str, *then: str, **attributes: str) -> str:
    attributes["response" if isinstance(what, int) else "request"] = str(what)
    written = " ".join(f"{name}={quoteattr(value)}" for name, value in attributes.items())
    return f"<recv {written}>{actions(then)}</recv>"


def clock(name: str) -> str:
    """SIPp's own response timers tick with the kernel, at 1 to 10 ms."""
    return f'<gettimeofday assign_to="{name}_s,{name}_us"/>'


def keep(header: str, variable: str) -> str:
    return f'<ereg search_in="hdr" header="{header}:" regexp=".*" assign_to="{variable}"/>'


def log(outcome: str) -> str:
    line = f"[$sent_s],[$sent_us],[$rang_s],[$rang_us],{outcome}"
    return f'<nop><action><log message="{line}"/></action></nop>'


# SIPp computes the route set of the calling phone, but we stand at the S-CSCF: drop the hops up to
# and including isc-in. Behind a B2BUA nothing is left, and the Route line is omitted.
ROUTE = """<nop><action>
  <assignstr assign_to="route_set" value="[routes]"/>
  <ereg search_in="var" variable="route_set" regexp="isc-in>, *(.+)" assign_to="found,hops"/>
</action></nop>
<nop condexec="found"><action>
  <assignstr assign_to="route" value="Route: [$hops]"/>
</action></nop>"""

INCOMING, OUTGOING = Caller(), Caller(SERVED, "+12125550100")
ABROAD = Caller(SERVED, "+442079460000")
DONE = log("completed")
RINGS = receive(180, clock("rang"))
FORWARDING = receive(181)


def dials(caller: Caller, sdp: list[str] | None = None, supported: str = "") -> list[str]:
    invite = caller.invite(sdp or offer(), supported)
    return [send(invite, clock("sent"), repeat=True), receive(100, optional="true")]


def connects(caller: Caller) -> list[str]:
    return [receive(200, rrs="true"), ROUTE, send(caller.request("ACK", 1))]


def hangs_up(caller: Caller, cseq: int = 2) -> list[str]:
    bye = caller.request("BYE", cseq, 'Reason: SIP;cause=200;text="User Triggered"', CELL)
    return ["<pause/>", send(bye, repeat=True), receive(200), DONE]


def gives_up(caller: Caller) -> str:
    return send(message(caller.first("ACK", "[peer_tag_param]"), None))


def reoffers(cseq: int, direction: str) -> list[str]:
    invite = OUTGOING.request("INVITE", cseq, CALLER_CONTACT, sdp=offer(cseq, direction))
    answered = [receive(100, optional="true"), receive(200), send(OUTGOING.request("ACK", cseq))]
    return ['<pause milliseconds="200"/>', send(invite, repeat=True), *answered]


TRYING = send(response("100 Trying"))
RINGING = in_dialog("180 Ringing")
RING_TIME = '<pause milliseconds="100"/>'
PICKS_UP = [
    TRYING,
    send(RINGING),
    RING_TIME,
    send(in_dialog("200 OK", CELL, ALLOW, sdp=answer()), repeat=True),
    receive("ACK"),
]
# It stays to answer a repeated BYE.
RELEASED = [receive("BYE"), send(response("200 OK")), '<timewait milliseconds="2000"/>']
IS_BUSY = [TRYING, send(response("486 Busy Here", tag=True), repeat=True), receive("ACK")]
KEEPS_INVITE = receive("INVITE", keep("Via", "via"), keep("CSeq", "cseq"))


def reanswers(version: int, direction: str) -> list[str]:
    accepted = response("200 OK", CALLEE_CONTACT, sdp=answer(version, direction))
    return [receive("INVITE"), send(accepted, repeat=True), receive("ACK")]


ANSWERED = Kind(
    [*dials(INCOMING), RINGS, *connects(INCOMING), *hangs_up(INCOMING)],
    [receive("INVITE"), *PICKS_UP, *RELEASED],
)


def astray(port: int) -> Kind:
    """The usual call, but its ACK and BYE go to the server at that port."""
    answered, *confirms = connects(INCOMING)
    turns = f'<nop><action><setdest host="{HOST}" port="{port}" protocol="udp"/></action></nop>'
    caller = [*dials(INCOMING), RINGS, answered, turns, *confirms, *hangs_up(INCOMING)]
    return Kind(caller, ANSWERED.callee)


# Nobody hangs up, so the server keeps the call while SIPp forgets it.
STANDING = Kind(
    [*dials(INCOMING), RINGS, *connects(INCOMING), DONE],
    [receive("INVITE"), *PICKS_UP],
)

REFUSABLE = Kind(
    [
        *dials(INCOMING),
        receive(503, optional="true", next="refused"),
        RINGS,
        *connects(INCOMING),
        *hangs_up(INCOMING),
        '<nop next="end"/><label id="refused"/>',
        gives_up(INCOMING),
        log("refused"),
        '<label id="end"/>',
    ],
    ANSWERED.callee,
)

PRECONDITIONS = Kind(
    [
        *dials(INCOMING, offer(1, "sendrecv", *reservation("none", "none")), ", precondition"),
        receive(183, keep("RSeq", "rseq"), rrs="true"),
        ROUTE,
        send(INCOMING.request("PRACK", 2, "RAck:[$rseq] 1 INVITE"), repeat=True),
        receive(200),
        send(
            INCOMING.request(
                "UPDATE",
                3,
                CALLER_CONTACT,
                sdp=offer(2, "sendrecv", *reservation("sendrecv", "none")),
            ),
            repeat=True,
        ),
        receive(200),
        RINGS,
        receive(200),
        send(INCOMING.request("ACK", 1)),
        *hangs_up(INCOMING, 4),
    ],
    [
        KEEPS_INVITE,
        TRYING,
        send(
            in_dialog(
                "183 Session Progress",
                "Require: 100rel, precondition",
                "RSeq: 1",
                sdp=answer(1, "sendrecv", *reservation("none", "none")),
            ),
            repeat=True,
        ),
        receive("PRACK"),
        send(response("200 OK")),
        receive("UPDATE"),
        send(
            response(
                "200 OK",
                CALLEE_CONTACT,
                sdp=answer(2, "sendrecv", *reservation("sendrecv", "sendrecv")),
            )
        ),
        send(belated(response("180 Ringing", CALLEE_CONTACT))),
        RING_TIME,
        send(belated(response("200 OK", CALLEE_CONTACT, CELL, ALLOW)), repeat=True),
        receive("ACK"),
        *RELEASED,
    ],
)

# The callee is busy, and their voicemail answers.
FORWARDED = Kind(
    [*dials(INCOMING), FORWARDING, RINGS, *connects(INCOMING), *hangs_up(INCOMING)],
    [
        receive(
            "INVITE", '<ereg search_in="msg" regexp="^INVITE [^ ]*;cause=" assign_to="cause"/>'
        ),
        '<nop test="cause" next="voicemail"/>',
        *IS_BUSY,
        '<nop next="end"/><label id="voicemail"/>',
        *PICKS_UP,
        *RELEASED,
        '<label id="end"/>',
    ],
    legs=2,
)

# So is their voicemail.
BUSY = Kind(
    [*dials(INCOMING), FORWARDING, receive(486, clock("rang")), gives_up(INCOMING), DONE],
    [receive("INVITE"), *IS_BUSY],
    legs=2,
)

CANCELLED = Kind(
    [
        *dials(INCOMING),
        RINGS,
        RING_TIME,
        send(message(INCOMING.first("CANCEL"), None), repeat=True),
        receive(200),
        receive(487),
        gives_up(INCOMING),
        DONE,
    ],
    [
        KEEPS_INVITE,
        TRYING,
        send(RINGING),
        receive("CANCEL"),
        send(response("200 OK", tag=True)),
        send(belated(response("487 Request Terminated", tag=True)), repeat=True),
        receive("ACK"),
    ],
)

BARRED = Kind([*dials(ABROAD), receive(603, clock("rang")), gives_up(ABROAD), DONE], [], legs=0)

# The served user calls, holds and resumes.
HELD = Kind(
    [
        *dials(OUTGOING),
        RINGS,
        *connects(OUTGOING),
        *reoffers(2, "sendonly"),
        *reoffers(3, "sendrecv"),
        *hangs_up(OUTGOING, 4),
    ],
    [receive("INVITE"), *PICKS_UP, *reanswers(2, "recvonly"), *reanswers(3, "sendrecv"), *RELEASED],
)
