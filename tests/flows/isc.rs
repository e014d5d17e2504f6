//! The ISC interface: served user, Route, charging, Feature-Caps, and who may use it.

use super::support::*;
use crate::engine::{SessionCase, Trouble};
use crate::sip::Transport;

#[test]
fn the_scscfs_route_goes_back_unchanged_on_every_leg() {
    let net = Network::new().with(BOB, forwards(&["busy"], CAROL));
    let peer = Peer::new(&net);
    let token = "<sip:iscmark@192.0.2.9;lr;s=2;h=0;d=1;A=7369>";
    let (_, first) = peer.invite(
        BOB,
        &format!("Route: <sip:mmtel.example.net;lr>\nRoute: {token},\"x\" <sip:further;lr>"),
    );
    peer.reply(&first, 486, "");
    peer.expect("ACK");
    peer.expect("SIP/2.0 181");
    let second = peer.expect("INVITE");
    for invite in [&first, &second] {
        assert_eq!(invite.all(Name::Route), format!("{token}, \"x\" <sip:further;lr>"));
    }
    net.assert_clean();
}

#[test]
fn a_request_with_no_way_on_goes_to_the_configured_scscf() {
    for (lines, route) in [
        ("", "<sip:192.0.2.9;lr>"),
        ("Route: <sip:192.0.2.1;lr>", "<sip:192.0.2.9;lr>"),
        ("Route: <sip:192.0.2.8;lr>", "<sip:192.0.2.8;lr>"),
    ] {
        let net = Network::configured(|settings| settings.scscf = "sip:192.0.2.9".into());
        let peer = Peer::new(&net);
        peer.request("MESSAGE", &sip(BOB), lines, b"");
        assert_eq!(peer.expect("MESSAGE").all(Name::Route), route);
        net.assert_clean();
    }
}

/// Field case.
#[test]
fn the_session_case_and_served_user_are_read_in_every_form() {
    use SessionCase::*;
    let history = format!("History-Info: <tel:{CAROL}>;index=1, <tel:{BOB};cause=302>;index=1.1");
    let route = |own: &str| format!("Route: <sip:{own};lr>, <sip:192.0.2.9;lr>");
    let cases = [
        (format!("P-Served-User: <tel:{CAROL}>;sescase=orig;regstate=reg"), Originating, CAROL),
        (
            format!("P-Served-User: <sip:{CAROL}@ims.example.net> ; SESCASE=Term"),
            Terminating,
            CAROL,
        ),
        (format!("P-Served-User: <tel:{CAROL}>;orig-cdiv"), Diverted, CAROL),
        (format!("P-Served-User: <tel:{CAROL}>;sescase=orig;orig-cdiv"), Diverted, CAROL),
        (format!("P-Served-User: <tel:{CAROL}>;sescase=orig-cdiv"), Diverted, CAROL),
        (format!("P-Served-User: <tel:{CAROL}>\n{}", route("192.0.2.1;orig")), Originating, CAROL),
        (
            format!("P-Asserted-Identity: <tel:{DAVE}>\n{}", route("orig@192.0.2.1")),
            Originating,
            DAVE,
        ),
        (format!("{history}\n{}", route("192.0.2.1;orig-cdiv")), Diverted, CAROL),
        (String::new(), Terminating, BOB),
    ];
    for (lines, case, user) in cases {
        let net = Network::new();
        Peer::new(&net).invite(BOB, &lines);
        net.assert_clean();
        let record = &net.records()[0];
        assert_eq!(
            (record.session_case, &*record.served_user),
            (case, &*format!("tel:{user}")),
            "{lines}"
        );
    }
}

#[test]
fn the_icid_is_kept_and_the_operator_identifiers_are_ours() {
    let net = Network::new().serving_only(BOB);
    let charging = "P-Charging-Vector: icid-value=\"A;1\";icid-generated-at=p.example.net;orig-ioi=other.example.net\nP-Charging-Function-Addresses: ccf=c";
    let call = net.dial_with(ALICE, BOB, audio().and(charging));
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(
        invite.all(Name::PChargingVector),
        "icid-value=\"A;1\";icid-generated-at=p.example.net;orig-ioi=ims.example.net"
    );
    assert_eq!(invite.all(Name::PChargingFunctionAddresses), "ccf=c");

    invite.reply(180).reply_with(
        200,
        audio().and(
            "P-Charging-Vector: icid-value=\"A;1\";orig-ioi=ims.example.net;term-ioi=x;ggsn=g",
        ),
    );
    assert_eq!(
        call.expect(180).all(Name::PChargingVector),
        "icid-value=\"A;1\";orig-ioi=other.example.net;term-ioi=ims.example.net"
    );
    let answer = call.expect(200);
    assert_eq!(
        answer.all(Name::PChargingVector),
        "icid-value=\"A;1\";ggsn=g;orig-ioi=other.example.net;term-ioi=ims.example.net"
    );

    net.wait(32);
    assert_eq!(
        answer.line().expect(BYE).reply(200).all(Name::PChargingVector),
        "icid-value=\"A;1\";orig-ioi=ims.example.net"
    );
    net.run_out();
}

#[test]
fn feature_caps_names_mmtel_once_and_above_other_capabilities() {
    let ours = "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";
    let net = Network::new();
    let call = net.dial_with(ALICE, BOB, audio().and("Feature-Caps: *;+g.3gpp.srvcc"));
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.all(Name::FeatureCaps), format!("{ours}, *;+g.3gpp.srvcc"));
    invite.reply(180).reply(486);
    assert_eq!(call.expect(180).all(Name::FeatureCaps), ours);
    assert!(!call.expect(486).has(Name::FeatureCaps));
    net.run_out();
}

#[test]
fn a_request_that_has_run_out_of_hops_or_demands_the_unknown_is_refused() {
    let net = Network::new();
    let peer = Peer::new(&net);
    peer.offer(BOB, "Max-Forwards: 0");
    peer.expect("SIP/2.0 483");
    peer.offer(BOB, "Proxy-Require: privacy, sec-agree, teleport");
    assert_eq!(peer.expect("SIP/2.0 420").all(Name::Unsupported), "teleport");
    let (_, invite) = peer.invite(BOB, "Require: teleport\nMax-Forwards: 1");
    assert_eq!((&*invite.all(Name::Require), invite.max_forwards()), ("teleport", 0));
    net.assert_clean();
}

#[test]
fn an_untrusted_source_is_refused_without_state_and_never_relayed() {
    let net = Network::new();
    let peer = Peer::new(&net);
    let (sent, invite) = peer.invite(BOB, "");
    let (stranger, before) = ("198.51.100.1:5060".parse().unwrap(), net.load());

    net.inject(Transport::Udp, stranger, &sent);
    assert_eq!(peer.expect_packet("SIP/2.0 403").flow.remote, stranger);
    net.inject(
        Transport::Udp,
        stranger,
        &crate::sip::Response::new(200).write(&invite, None, "forged"),
    );
    net.inject(Transport::Udp, stranger, b"INVITE x\r\nVia: SIP/2.0/UDP h\r\n\r\n");
    peer.expect_nothing();
    assert_eq!((net.load(), net.troubles()), (before, vec![Trouble::Untrusted; 3]));
    net.assert_clean();
}
