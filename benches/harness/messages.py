"""The messages of a VoLTE call as the S-CSCF passes them on ISC, in SIPp's notation.

[field0] is the served user. The keys uas_port and via_tcp come from the command line.
"""

HERE = "[local_ip]:[local_port]"
MMTEL = '+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel"'
ALLOW = "Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, REFER, NOTIFY, OPTIONS"
CELL = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010019B01"
CALLER_CONTACT = f"Contact: <sip:caller@{HERE}[via_tcp]>;{MMTEL}"
CALLEE_CONTACT = f"Contact: <sip:callee@{HERE}[via_tcp]>;{MMTEL}"
SERVED = "[field0]"
STRANGER = "+15559990000"

CODECS = {
    116: ("AMR-WB/16000/1", "mode-change-capability=2;max-red=220"),
    118: ("AMR/8000/1", "mode-change-capability=2;max-red=220"),
    111: ("telephone-event/16000", "0-15"),
    110: ("telephone-event/8000", "0-15"),
}


def description(formats: list[int], version: int, direction: str, more: list[str]) -> list[str]:
    lines = ["v=0", f"o=- [call_number] {version} IN IP4 [local_ip]", "s=-", "c=IN IP4 [local_ip]"]
    lines += ["t=0 0", f"m=audio [media_port] RTP/AVP {' '.join(map(str, formats))}"]
    lines += ["b=AS:41", "b=RS:512", "b=RR:1537"]
    for number in formats:
        lines += [f"a=rtpmap:{number} {CODECS[number][0]}", f"a=fmtp:{number} {CODECS[number][1]}"]
    return [*lines, "a=ptime:20", "a=maxptime:240", f"a={direction}", *more]


def offer(version: int = 1, direction: str = "sendrecv", *more: str) -> list[str]:
    return description(list(CODECS), version, direction, list(more))


def answer(version: int = 1, direction: str = "sendrecv", *more: str) -> list[str]:
    return description([116, 111], version, direction, list(more))


def reservation(local: str, remote: str) -> list[str]:
    desired = [f"a=des:qos mandatory {side} sendrecv" for side in ("local", "remote")]
    return [f"a=curr:qos local {local}", f"a=curr:qos remote {remote}", *desired]


def message(head: list[str], sdp: list[str] | None) -> str:
    if sdp is None:
        return "\n".join([*head, "Content-Length: 0"])
    return "\n".join([*head, "Content-Type: application/sdp", "Content-Length: [len]", "", *sdp])


def via(hop: str) -> str:
    return f"Via: SIP/2.0/[transport] {HERE};branch=z9hG4bK{hop}.[pid].[call_number]"


class Caller:
    """The requests of one call. One of its parties is the served user."""

    def __init__(self, caller: str = STRANGER, callee: str = SERVED) -> None:
        self.number, self.uri = caller, f"sip:{callee}@ims.example.net"
        self.sender = f"From: <sip:{caller}@ims.example.net>;tag=a[pid]x[call_number]"

    def first(self, method: str, to_tag: str = "") -> list[str]:
        """The lines that an INVITE shares with its CANCEL and with the ACK of its failure."""
        return [
            f"{method} {self.uri} SIP/2.0",
            via("c6f0.isc"),
            *(map(via, ["5d1e.icscf", "83af.scscf", "e207.pcscf"]) if method == "INVITE" else []),
            "Max-Forwards: 66",
            "Route: <sip:[remote_ip]:[remote_port][via_tcp];lr>,"
            " <sip:odi-[pid]-[call_number]@[local_ip]:[uas_port][via_tcp];lr>",
            self.sender,
            f"To: <{self.uri}>{to_tag}",
            "Call-ID: [call_id]",
            f"CSeq: 1 {method}",
        ]

    def invite(self, sdp: list[str], supported: str = "") -> str:
        case = "orig" if self.number == SERVED else "term"
        head = [
            *self.first("INVITE"),
            f"Record-Route: <sip:mt@{HERE}[via_tcp];lr;isc-in>",
            f"Record-Route: <sip:mo@{HERE};lr>",
            f"Record-Route: <sip:pcscf@{HERE};lr>",
            CALLER_CONTACT,
            f"P-Asserted-Identity: <sip:{self.number}@ims.example.net>, <tel:{self.number}>",
            f"P-Served-User: <sip:{SERVED}@ims.example.net>;sescase={case};regstate=reg",
            "P-Charging-Vector: icid-value=7c41e09b-[pid]-[call_number];orig-ioi=ims.example.net",
            CELL,
            "P-Visited-Network-ID: ims.example.net",
            "P-Early-Media: supported",
            "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mmtel",
            f"Accept-Contact: *;{MMTEL}",
            ALLOW,
            f"Supported: 100rel, replaces, histinfo{supported}",
            "Accept: application/sdp, application/3gpp-ims+xml",
            "User-Agent: Example-VoLTE-Handset/14.2 IR.92/15",
        ]
        return message(head, sdp)

    def request(self, method: str, cseq: int, *lines: str, sdp: list[str] | None = None) -> str:
        """A request in the dialog."""
        head = [
            f"{method} [next_url] SIP/2.0",
            f"Via: SIP/2.0/[transport] {HERE};branch=[branch]",
            via("19c4.scscf"),
            "Max-Forwards: 67",
            "[$route]",
            self.sender,
            f"To: <{self.uri}>[peer_tag_param]",
            "Call-ID: [call_id]",
            f"CSeq: {cseq} {method}",
        ]
        return message([*head, *lines], sdp)


def response(status: str, *lines: str, sdp: list[str] | None = None, tag: bool = False) -> str:
    """The response to the latest request."""
    to = "[last_To:];tag=b[pid]x[call_number]" if tag else "[last_To:]"
    head = [f"SIP/2.0 {status}", "[last_Via:]", "[last_From:]", to, "[last_Call-ID:]"]
    return message([*head, "[last_CSeq:]", *lines], sdp)


def in_dialog(status: str, *lines: str, sdp: list[str] | None = None) -> str:
    """A response that makes a dialog, to the INVITE that was the latest request."""
    route = [
        f"Record-Route: <sip:pcscf@{HERE};lr>",
        f"Record-Route: <sip:mt@{HERE}[via_tcp];lr;isc-out>",
        "[last_Record-Route:]",
    ]
    usual = [*route, CALLEE_CONTACT, "[last_P-Charging-Vector:]"]
    return response(status, *usual, *lines, sdp=sdp, tag=True)


def belated(text: str) -> str:
    """The same response after other requests, with the INVITE's Via and CSeq from variables."""
    return text.replace("[last_Via:]", "Via:[$via]").replace("[last_CSeq:]", "CSeq:[$cseq]")
