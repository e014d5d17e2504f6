//! Closed user groups.

use super::support::*;
use crate::sip::Message;

const CUG: &str = "application/vnd.etsi.cug+xml";

/// A member of these groups, as `subscriber set` takes them.
fn member(net: Network, user: &str, groups: &str, access: &str) -> Network {
    member_with(net, user, [groups, access], json!({}))
}

pub fn member_with(net: Network, user: &str, [groups, access]: [&str; 2], rest: Value) -> Network {
    let plan = &net.settings.plan;
    let mut profile = crate::profile::Profile::from_json(&rest, plan).unwrap();
    let settings = [("closed_groups", groups), ("closed_group_access", access)];
    profile.apply_shortcuts(&settings, plan).unwrap();
    net.with_profile(user, profile)
}

pub const RED: &str = "1=0310:1A2B";
pub const PREFERS_RED: &str = "1=0310:1A2B/preferential";
const PREFERS_BLUE: &str = "2=0310:0B0B/preferential";

pub fn saying(elements: &str) -> Extra {
    let session = sdp(1, &["sendrecv"]);
    multipart(&[("application/sdp", &session), (CUG, &format!("<cug>{elements}</cug>"))])
}

pub fn wish(index: Option<u16>, outgoing_access: bool) -> Extra {
    let index = index.map(|it| format!("<cugIndex>{it}</cugIndex>")).unwrap_or_default();
    let access = format!("<outgoingAccessRequest>{outgoing_access}</outgoingAccessRequest>");
    saying(&format!("<cugCallOperation>{access}{index}</cugCallOperation>"))
}

pub fn mark(code: &str, indicator: &str) -> String {
    format!(
        "<networkIndicator>0310</networkIndicator>\
         <cugInterlockBinaryCode>{code}</cugInterlockBinaryCode>\
         <cugCommunicationIndicator>{indicator}</cugCommunicationIndicator>"
    )
}

/// The texts in the CUG body, as an XML parser reads it.
fn said(message: &Message) -> String {
    let Some(body) = message.part(CUG) else { return "ordinary".into() };
    let document = roxmltree::Document::parse(str::from_utf8(body).unwrap()).unwrap();
    let texts = document.descendants().filter(|node| node.is_text()).flat_map(|node| node.text());
    texts.collect::<Vec<_>>().join(" ")
}

/// What reaches `callee` of Alice's call to Bob, or else the status that she gets.
fn outcome(net: &Network, callee: &str, extra: Extra) -> String {
    let call = net.dial_with(ALICE, BOB, extra);
    net.pass(MOMENT);
    let arrived = net.phone(callee).take().map(|invite| {
        assert_eq!(invite.sdp(), Some(sdp(1, &["sendrecv"]).as_bytes()));
        said(invite.reply(REACHED))
    });
    net.run_out();
    arrived
        .unwrap_or_else(|| std::iter::from_fn(|| call.take()).last().unwrap().status().to_string())
}

#[test]
fn members_call_each_other_and_neither_phone_sees_the_interlock() {
    let net = member(Network::sharded(2, |_| {}), ALICE, PREFERS_RED, "off");
    let net = member(net, BOB, "9=0310:1A2B", "off");
    let leaky = || with("").body(CUG, format!("<cug>{}</cug>", mark("1A2B", "11")).as_bytes());
    let (alice, bob) = net.connect(ALICE, BOB);
    alice.send(INFO, leaky());
    assert_eq!(bob.expect(INFO).reply_with(200, leaky()).body(), b"");
    alice.hang_up();
    net.run_out();

    let seen = [ALICE, BOB].map(|user| net.seen_by(user)).concat();
    assert!(seen.iter().all(|it| !it.text().contains("cug") && !it.text().contains("multipart")));
    assert_eq!(net.decisions(), ["cug allowed 1", "cug allowed 9"]);
}

#[test]
fn the_callers_options_and_wish_choose_the_group() {
    let (closed, open) = ("0310 1A2B 11", "0310 1A2B 10");
    // With no body; index 1; index 1 and outgoing access; outgoing access alone; an unknown index.
    for (groups, access, expected) in [
        ("none", "off", ["ordinary", "403", "403", "403", "403"]),
        (RED, "off", ["403", closed, closed, "403", "403"]),
        (PREFERS_RED, "incoming", [closed, closed, closed, "403", "403"]),
        (RED, "outgoing-per-call", ["403", closed, open, "ordinary", "403"]),
        (PREFERS_RED, "outgoing-per-call", [closed, closed, open, "ordinary", "403"]),
        (RED, "outgoing", ["ordinary", open, open, "ordinary", "403"]),
        (PREFERS_RED, "outgoing", [open, open, open, "ordinary", "403"]),
        (
            "1=0310:1A2B/no-outgoing,2=0310:0B0B/preferential",
            "off",
            ["0310 0B0B 11", "603", "603", "403", "403"],
        ),
    ] {
        let net = member(Network::new().serving_only(ALICE), ALICE, groups, access);
        let wishes = [(Some(1), false), (Some(1), true), (None, true), (Some(5), false)];
        let bodies = [audio()].into_iter().chain(wishes.map(|(index, open)| wish(index, open)));
        let found: Vec<_> = bodies.map(|body| outcome(&net, BOB, body)).collect();
        assert_eq!(found, expected, "{groups} {access}");
    }
}

#[test]
fn only_a_call_that_may_not_leave_its_group_requires_the_body_to_be_understood() {
    for (access, handling) in [("off", "handling=required"), ("outgoing", "handling=optional")] {
        let net = member(Network::new().serving_only(ALICE), ALICE, PREFERS_RED, access);
        outcome(&net, BOB, audio());
        assert!(net.seen_by(BOB)[0].body_text().contains(handling));
    }
}

#[test]
fn the_callees_groups_and_options_decide_who_gets_through() {
    let through = "ordinary";
    // From the red group, without and with outgoing access; the same from another; from none.
    for (groups, access, expected) in [
        ("none", "off", ["403", through, "403", through, through]),
        (RED, "outgoing", [through, through, "403", "403", "403"]),
        (RED, "incoming", [through, through, "403", through, through]),
        ("1=0310:1A2B/no-incoming", "incoming", ["603", "603", "403", through, through]),
        ("4=0310:1A2B,5=0311:0B0B", "off", ["false 4", "false 4", "403", "403", "403"]),
    ] {
        let net = member(Network::new().serving_only(BOB), BOB, groups, access);
        let marks =
            [("1a2b", "11"), ("1A2B", "10"), ("0B0B", "11"), ("0B0B", "10"), ("1A2B", "00")];
        let found = marks.map(|(code, kind)| outcome(&net, BOB, saying(&mark(code, kind))));
        assert_eq!(found, expected, "{groups} {access}");
        assert_eq!(outcome(&net, BOB, audio()), expected[4]);
        assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains("0310")));
    }
}

#[test]
fn an_interlock_code_from_a_phone_is_not_believed() {
    let forged = format!("<cug>{}</cug>", mark("1A2B", "11"));
    for groups in ["none", PREFERS_BLUE] {
        let net = member(member(Network::new(), ALICE, groups, "off"), BOB, RED, "off");
        assert_eq!(outcome(&net, BOB, saying(&mark("1A2B", "11"))), "403");
        // A lenient parser would find the part between these bare line feeds.
        let loose = format!("--b\nContent-Type: {CUG}\n\n{forged}\n--b--\n");
        let loose = with("").body("multipart/mixed;boundary=b", loose.as_bytes());
        assert_eq!(outcome(&net, BOB, loose), "400");
    }
}

#[test]
fn a_diverted_call_stays_in_its_group() {
    for (alice, bob, carol, expected) in [
        ([PREFERS_RED, "off"], [RED, "off"], [RED, "off"], "ordinary"),
        ([PREFERS_RED, "off"], [RED, "outgoing"], ["none", "off"], "403"),
        ([PREFERS_RED, "outgoing"], [RED, "off"], ["none", "off"], "403"),
        ([PREFERS_RED, "outgoing"], [RED, "outgoing"], ["none", "off"], "ordinary"),
        ([PREFERS_RED, "outgoing"], ["none", "off"], [RED, "off"], "ordinary"),
        ([PREFERS_RED, "off"], ["1=0310:1A2B/no-outgoing", "off"], [RED, "off"], "603"),
        ([PREFERS_RED, "off"], ["none", "off"], [RED, "off"], "403"),
        (["none", "off"], [PREFERS_RED, "incoming"], [RED, "incoming"], "403"),
        (["none", "off"], [PREFERS_RED, "incoming,outgoing"], [RED, "off"], "403"),
        (["none", "off"], [RED, "incoming,outgoing"], ["none", "off"], "ordinary"),
    ] {
        let net =
            member(member(Network::new(), ALICE, alice[0], alice[1]), CAROL, carol[0], carol[1]);
        let net = member_with(net, BOB, bob, forwards(&[], CAROL));
        assert_eq!(outcome(&net, CAROL, audio()), expected, "{alice:?} {bob:?} {carol:?}");
    }
}

#[test]
fn barring_and_privacy_hold_within_a_group() {
    let withholds = json!({"oir": {"mode": "permanent"}});
    let net = member_with(Network::new(), ALICE, [PREFERS_RED, "off"], withholds);
    let net = member(net, BOB, RED, "off");
    assert_eq!(outcome(&net, BOB, audio()), "ordinary");
    assert!(!net.seen_by(BOB)[0].text().contains(ALICE));

    let rejects = json!({"incoming_barring": {"rules": [{"when": "anonymous"}]}});
    assert_eq!(outcome(&member_with(net, BOB, [RED, "off"], rejects), BOB, audio()), "433");
}

#[test]
fn emergency_calls_and_their_call_backs_pass() {
    let net = member(Network::new(), ALICE, RED, "off");
    assert_eq!(net.attempt(ALICE, "911", audio()), REACHED);
    assert_eq!(net.attempt(PSAP, ALICE, audio().and("Priority: psap-callback")), REACHED);
    let refusal = net.dial(PSAP, ALICE).expect(403);
    assert_eq!(refusal.all(Name::Reason), "Q.850;cause=87");
    net.run_out();
}

#[test]
fn a_bad_body_is_refused_with_its_fault() {
    let operation = |inner: &str| saying(&format!("<cugCallOperation>{inner}</cugCallOperation>"));
    let net = member(Network::new(), ALICE, PREFERS_RED, "outgoing");
    for (body, status, phrase) in [
        (saying(&" ".repeat(4096)), 413, "Over 4096"),
        (saying("<cugCallOperation>"), 400, "Well-Formed"),
        (saying(&"<a/>".repeat(64)), 400, "64 Nodes"),
        (with("").body(CUG, b"<other/>"), 400, "Lacks cug"),
        (with("").body(CUG, b"<cug>\xff</cug>"), 400, "UTF-8"),
        (operation("<cugIndex>32768</cugIndex>"), 400, "0 To 32767"),
        (operation("<cugIndex>1</cugIndex><cugIndex>2</cugIndex>"), 400, "Repeats"),
        (operation("<outgoingAccessRequest>yes</outgoingAccessRequest>"), 400, "true Or false"),
        (saying(&mark("1A2B", "12")), 400, "00, 10 Or 11"),
        (saying(&mark("+A2B", "11")), 400, "Hexadecimal"),
        (multipart(&[(CUG, "<cug/>"), (CUG, "<cug/>")]), 400, "More Than One"),
    ] {
        let refusal = net.dial_with(ALICE, BOB, body).expect(status);
        assert!(String::from_utf8_lossy(refusal.phrase()).contains(phrase), "{phrase}");
    }
    net.run_out();
}

#[test]
fn each_member_of_an_alerting_group_is_judged_by_the_calls_group() {
    let pilot = json!({"flexible_alerting": {"pilot": {"members": [CAROL, DAVE]}}});
    let net = member_with(Network::new(), BOB, [RED, "off"], pilot);
    let net = member(member(net, ALICE, PREFERS_RED, "off"), CAROL, RED, "off");
    assert_eq!(outcome(&net, CAROL, audio()), "ordinary");
    assert!(net.seen_by(DAVE).is_empty());
}

/// A user's part in random calls: their one group, if any, and whether it is open both ways.
#[derive(Debug)]
pub struct Membership(Option<&'static str>, bool);

impl Membership {
    pub fn random(dice: &mut Dice, has_groups: bool) -> Self {
        let group = dice.pick(&[Some("0310:1A2B"), Some("0310:1A2B"), Some("0310:0B0B"), None]);
        Self(group.filter(|_| has_groups), dice.one_in(2))
    }

    pub fn profile(&self) -> Value {
        let group = self.0.map(|it| json!({"index": 1, "interlock": it, "preferential": true}));
        let outgoing = self.1.then_some("permanent");
        json!({"closed_groups": {"groups": group, "incoming_access": self.1, "outgoing_access": outgoing}})
    }

    pub fn may_reach(&self, callee: &Self) -> bool {
        self.0 == callee.0 || [self, callee].iter().all(|it| it.0.is_none() || it.1)
    }
}
