//! Advice of charge, and the spending limit.

use std::sync::Arc;

use super::support::*;
use crate::call::Cause;
use crate::engine::{CallOutcome, Input, Presence};
use crate::profile::Amount;
use crate::services::charge::Account;
use crate::sip::Message;

pub const AOC: &str = "application/vnd.etsi.aoc+xml";
pub const TARIFFS: &str = r#"
    exchange = { EUR = "0.923456" }
    [tariffs.default.outgoing]
    "+1" = { setup = "0.05", price = "0.10" }
    "+12125550103" = "free"
    "+44" = { price = "0.1", period = "1s" }
    "411" = { setup = "2" }
    [tariffs.roamer]
    incoming = { price = "0.02", period = "30s" }
    outgoing."*" = { price = 1 }
    diverted."+1" = { price = "0.07" }
"#;

fn network() -> Network {
    Network::sharded(2, |settings| settings.services.charging = toml::from_str(TARIFFS).unwrap())
}

fn advised(services: &[&str]) -> Value {
    json!({"advice_of_charge": services.iter().map(|it| (*it, true)).collect::<Value>()})
}

fn limited(limit: &str) -> Value {
    json!({"charging": {"spending_limit": limit}})
}

fn roamer(profile: Value) -> Value {
    merged(profile, json!({"charging": {"tariff": "roamer"}}))
}

/// The service, and then each text and empty element of the body, as an XML parser reads it.
pub fn advice(message: &Message) -> String {
    let Some(body) = message.part(AOC) else { return String::new() };
    let document = roxmltree::Document::parse(str::from_utf8(body).unwrap()).unwrap();
    let root = document.root_element();
    assert!(root.has_tag_name(("http://uri.etsi.org/ngn/params/xml/simservs/aoc", "aoc")));
    let leaves = root.descendants().filter(|node| !node.has_children());
    let words = leaves.map(|leaf| leaf.text().unwrap_or(leaf.tag_name().name()));
    let service = root.first_element_child().unwrap().tag_name().name();
    [service].into_iter().chain(words).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn told(line: &Line) -> String {
    advice(line.expect(INFO).reply(200))
}

#[track_caller]
fn hang_up(line: &Line) -> String {
    advice(&line.send(BYE, with("")).expect(200))
}

pub fn spent(net: &Network, user: &str) -> String {
    net.presence.spent(&Account { subscriber: net.identity(user), profile: 0 }).to_string()
}

fn charges(net: &Network) -> Vec<String> {
    let charged = net.records().into_iter().filter_map(|it| Some((it.charge?, it.served_user)));
    charged.map(|(it, user)| format!("{} {} {}", &user[4..], it.amount, it.currency)).collect()
}

const RATES: &str = "aoc-s USD 0.10 60 one-second step-function USD 0.05";

#[test]
fn the_caller_is_told_the_rates_the_subtotals_and_the_total_and_the_callee_nothing() {
    let net = network().with(ALICE, advised(&["setup", "during", "end"]));
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply(180);
    assert_eq!(advice(&call.expect(180)), "");
    invite.reply(200);
    let answer = call.expect(200);
    assert_eq!(advice(&answer), RATES);
    assert_eq!(answer.sdp(), Some(sdp(1, &["sendrecv"]).as_bytes()));
    let text = answer.body_text();
    assert!(text.contains("aoc+xml;sv=\"1.0\"") && text.contains("render;handling=optional"));
    net.phone(ALICE).expect_nothing();

    let alice = answer.ack();
    assert_eq!(told(&alice), "aoc-d subtotal USD 0.15");
    net.wait(59);
    net.phone(ALICE).expect_nothing();
    net.wait(1);
    assert_eq!(told(&alice), "aoc-d subtotal USD 0.25");
    assert_eq!(hang_up(&alice), "aoc-e USD 0.25");
    net.run_out();

    assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains("aoc")));
    assert_eq!(charges(&net), [format!("{ALICE} 0.25 USD")]);
    assert_eq!(net.decisions(), ["aoc indicated +1", "aoc charged"]);
    assert_eq!(spent(&net, ALICE), "0.25");
}

#[test]
fn the_session_beside_the_rates_does_not_name_a_withheld_caller() {
    let net = network().with(BOB, roamer(advised(&["setup"])));
    let session = sdp(1, &["sendrecv"]).replace("o=-", &format!("o={ALICE}"));
    let call = net.dial_with(ALICE, BOB, with("Privacy: id").sdp(&session));
    let invite = net.phone(BOB).expect(INVITE);
    assert!(advice(&invite).starts_with("aoc-s") && invite.sdp().is_some());
    invite.reply(200);
    call.expect(200).ack().hang_up();
    net.run_out();
    assert!(!super::identity::names(&net.seen_by(BOB), ALICE), "{:?}", *invite);
    assert_eq!(charges(&net), [format!("{BOB} 0.02 USD")]);
}

#[test]
fn a_reliable_provisional_response_brings_the_rates_before_the_answer() {
    let net = network().with(ALICE, advised(&["setup"]));
    let call = net.dial_with(ALICE, BOB, audio().and("Supported: 100rel"));
    let invite = net.phone(BOB).expect(INVITE);
    invite.reply_reliably(183, 1, audio());
    let progress = call.expect(183);
    assert_eq!((advice(&progress).as_str(), progress.sdp().is_some()), (RATES, true));
    invite.reply(486);
    call.expect(486);
    net.run_out();
    assert_eq!((charges(&net).len(), spent(&net, ALICE).as_str()), (0, "0.00"));
}

#[test]
fn the_total_is_in_the_bye_and_is_aoc_d_for_a_user_without_aoc_e() {
    let net = network().with(ALICE, advised(&["during"]));
    let (alice, bob) = net.connect(ALICE, BOB);
    told(&alice);
    bob.hang_up();
    assert_eq!(advice(alice.expect(BYE).reply(200)), "aoc-d total USD 0.15");
    net.run_out();
}

#[test]
fn the_longest_prefix_of_the_normalised_number_gives_the_rate() {
    for (dialled, callee, rates, total) in [
        ("tel:2125550101;phone-context=ims.example.net", BOB, RATES, "aoc-e USD 0.15"),
        (DAVE, DAVE, "aoc-s free-charge", "aoc-e free-charge"),
        (PARIS, PARIS, "aoc-s not-available", "aoc-e not-available"),
        ("411", "411", "aoc-s free-charge USD 2.00", "aoc-e USD 2.00"),
    ] {
        let net = network().serving_only(ALICE).with(ALICE, advised(&["setup", "end"]));
        let call = net.dial(ALICE, dialled);
        net.phone(callee).expect(INVITE).reply(200);
        let answer = call.expect(200);
        assert_eq!([advice(&answer), hang_up(&answer.ack())], [rates, total]);
        net.run_out();
    }
}

#[test]
fn a_long_call_adds_up_exactly_in_the_profiles_currency_and_format() {
    for (currency, format, total) in [
        ("USD", "monetary", "USD 80.10"),
        ("EUR", "monetary", "EUR 73.9688256"),
        ("JPY", "monetary", "USD 80.10"),
        ("EUR", "non-monetary", "UNIT 8010"),
        ("USD", "cai", "UNIT 8010"),
    ] {
        let profile =
            json!({"advice_of_charge": {"end": {"format": format}, "currency": currency}});
        let net = network().with(ALICE, profile);
        let (alice, _) = net.connect(ALICE, LONDON);
        net.wait(800);
        assert_eq!(hang_up(&alice), format!("aoc-e {total}"));
        net.run_out();
        assert_eq!(charges(&net), [format!("{ALICE} 80.10 USD")]);
    }
}

#[test]
fn subtotals_keep_their_distance_and_wait_for_each_other() {
    let net = network().with(ALICE, advised(&["during"]));
    let (alice, _) = net.connect(ALICE, LONDON);
    assert_eq!(told(&alice), "aoc-d subtotal USD 0.10");
    net.wait(10);
    let unanswered = alice.expect(INFO);
    assert_eq!(advice(&unanswered), "aoc-d subtotal USD 1.10");
    net.wait(15);
    net.phone(ALICE).expect_nothing();
    unanswered.reply(200);
    assert_eq!(told(&alice), "aoc-d subtotal USD 2.60");
    alice.hang_up();
    net.run_out();
}

#[test]
fn accept_decides_whether_and_how_the_rates_are_sent() {
    for (accept, in_answer, in_info) in [
        (format!("multipart/mixed, {AOC}"), true, false),
        (format!("*/*, {AOC};sv=\"0.9-1.1,3\""), true, false),
        (format!("{AOC};schemaversion=\"2.0,1\""), false, true),
        ("text/plain".into(), false, true),
        (format!("multipart/mixed, {AOC};sv=\"2.0-3.0\""), false, false),
        (format!("multipart/mixed, {AOC};sv=\"\""), false, false),
        (format!("multipart/mixed, {AOC};q=0.0"), false, false),
    ] {
        let net = network().with(ALICE, advised(&["setup", "end"]));
        let invite = audio().and(&format!("Accept: application/sdp, {accept}"));
        let call = net.dial_with(ALICE, BOB, invite);
        net.phone(BOB).expect(INVITE).reply(200);
        let answer = call.expect(200);
        assert_eq!(advice(&answer) == RATES, in_answer, "{accept}");
        let alice = answer.ack();
        if in_info {
            assert_eq!(told(&alice), RATES);
        }
        assert_eq!(hang_up(&alice).is_empty(), !in_answer && !in_info, "{accept}");
        net.run_out();
        assert_eq!(spent(&net, ALICE), "0.15");
    }
}

#[test]
fn obligatory_advice_needs_a_phone_that_takes_it_unless_the_call_is_free() {
    let profile = json!({"advice_of_charge": {"during": {"obligatory": "charging"}}});
    let net = network().with(ALICE, profile);
    let unable = || audio().and(&format!("Accept: application/sdp, {AOC};sv=\"\""));
    assert_eq!([BOB, DAVE].map(|to| net.attempt(ALICE, to, unable())), [406, REACHED]);

    let (alice, bob) = net.connect(ALICE, BOB);
    let info = alice.expect(INFO);
    assert_eq!(info.all(Name::ContentDisposition), "render;handling=required");
    info.reply(415);
    alice.expect(BYE).reply(200);
    bob.expect(BYE).reply(200);
    net.run_out();
    assert!(net.decisions().contains(&"aoc ended".into()));
}

#[test]
fn a_phone_that_refuses_advice_for_information_keeps_its_call() {
    let net = network().with(ALICE, advised(&["during", "end"]));
    let (alice, _) = net.connect(ALICE, BOB);
    alice.expect(INFO).reply(415);
    net.wait(130);
    net.phone(ALICE).expect_nothing();
    assert_eq!(hang_up(&alice), "aoc-e USD 0.35");
    net.run_out();
}

#[test]
fn what_the_other_party_says_of_charges_is_removed() {
    let forged = "<aoc><aoc-e><recorded-charges><free-charge/></recorded-charges></aoc-e></aoc>";
    let alone = || with("").body(AOC, forged.as_bytes());
    let session = sdp(1, &["sendrecv"]);
    let beside = multipart(&[("application/sdp", &session), (AOC, forged)]);
    let net = network().with(ALICE, advised(&["end"]));
    let (alice, bob) = net.connect_with(ALICE, BOB, audio(), beside);
    let info = bob.send(INFO, alone());
    assert_eq!(alice.expect(INFO).reply(200).body(), b"");
    info.expect(200);
    bob.send(BYE, alone()).expect(200);
    assert_eq!(advice(alice.expect(BYE).reply(200)), "aoc-e USD 0.15");
    net.run_out();

    let seen = net.seen_by(ALICE);
    assert!(seen.iter().all(|message| !message.text().contains("free-charge")));
    assert!(seen.iter().any(|message| message.body() == session.as_bytes()));
}

#[test]
fn a_callee_with_an_incoming_rate_is_told_it_with_the_call() {
    let net = network().with(BOB, roamer(advised(&["setup", "end"])));
    let net = net.with(ALICE, json!({"oir": {"mode": "permanent"}}));
    let call = net.dial(ALICE, BOB);
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(advice(&invite), "aoc-s USD 0.02 30 one-second step-function");
    assert!(invite.sdp().is_some() && !invite.text().contains(ALICE));
    invite.reply(200);
    let alice = call.expect(200).ack();
    net.wait(31);
    assert_eq!(hang_up(&alice), "");
    assert_eq!(advice(net.phone(BOB).expect(BYE).reply(200)), "aoc-e USD 0.04");
    net.run_out();
    assert_eq!(charges(&net), [format!("{BOB} 0.04 USD")]);
}

#[test]
fn a_callee_without_one_gets_the_call_as_it_came() {
    let net = network().with(BOB, advised(&["setup", "during", "end"]));
    let (_, bob) = net.connect(ALICE, BOB);
    bob.hang_up();
    net.run_out();
    assert!(net.seen_by(BOB).iter().all(|message| !message.text().contains("aoc")));
}

#[test]
fn a_callee_who_cannot_read_multipart_is_offered_the_call_again() {
    let net = network().with(BOB, roamer(advised(&["setup"])));
    let call = net.dial(ALICE, BOB);
    net.phone(BOB).expect(INVITE).reply(415);
    let invite = net.phone(BOB).expect(INVITE);
    assert_eq!(invite.reply(200).all(Name::ContentType), "application/sdp");
    let alice = call.expect(200).ack();
    assert_eq!(told(&invite.line()), "aoc-s USD 0.02 30 one-second step-function");
    alice.hang_up();
    net.run_out();
}

#[test]
fn the_diverting_user_pays_for_the_diverted_leg_and_nobody_is_told() {
    for (target, total) in [(CAROL, "0.07"), (PARIS, "1.00")] {
        let profile = merged(forwards(&["busy"], target), advised(&["setup", "during", "end"]));
        let net = network().with(BOB, roamer(profile));
        let call = net.dial(ALICE, BOB);
        net.phone(BOB).expect(INVITE).reply(486);
        net.phone(target).expect(INVITE).reply(200);
        call.expect(181);
        call.expect(200).ack().hang_up();
        net.run_out();
        assert_eq!(charges(&net), [format!("{BOB} {total} USD")]);
        let others = [ALICE, target].map(|user| net.seen_by(user)).concat();
        assert!(others.iter().all(|message| !message.text().contains("aoc")));
    }
}

#[test]
fn new_tariffs_are_for_new_calls() {
    let net = network().with(ALICE, advised(&["end"]));
    let (first, _) = net.connect(ALICE, BOB);
    let mut settings = net.settings.clone();
    let dearer = "currency = 'GBP'\ntariffs.default.outgoing.'*' = { price = 9 }";
    settings.services.charging = toml::from_str(dearer).unwrap();
    (0..2).for_each(|at| net.world().sim.input(at, Input::Settings(Arc::new(settings.clone()))));
    let (second, _) = net.connect(ALICE, CAROL);
    net.wait(61);
    assert_eq!([hang_up(&first), hang_up(&second)], ["aoc-e USD 0.25", "aoc-e GBP 18.00"]);
    net.run_out();
}

#[test]
fn a_call_ends_at_the_limit_and_then_only_free_and_emergency_calls_go() {
    let net = network().with(ALICE, merged(limited("0.40"), advised(&["end"])));
    net.connect(ALICE, BOB).0.hang_up();
    net.run_out();

    let (alice, bob) = net.connect(ALICE, BOB);
    net.wait(119);
    net.phone(ALICE).expect_nothing();
    net.wait(1);
    assert_eq!(advice(alice.expect(BYE).reply(200)), "aoc-e USD 0.25");
    assert_eq!(bob.expect(BYE).reply(200).all(Name::Reason), "Q.850;cause=31");
    assert_eq!(spent(&net, ALICE), "0.40");
    assert!(net.records().iter().any(|record| record.ended_by == Cause::SpendingLimit));

    let refusal = net.dial(ALICE, BOB).expect(603);
    assert!(refusal.all(Name::Warning).contains("Spending limit reached"));
    assert_eq!(net.records().last().unwrap().outcome, CallOutcome::Barred);
    assert_eq!(net.attempt(ALICE, DAVE, audio()), REACHED);
    assert_eq!(net.attempt(BOB, ALICE, audio()), REACHED);
    let decisions = net.decisions();
    assert!(["acm ended", "acm barred"].iter().all(|it| decisions.contains(&it.to_string())));

    let net = network().with(ALICE, roamer(limited("0")));
    let (alice, _) = net.connect(ALICE, "911");
    net.wait(600);
    alice.hang_up();
    let call_back = |from| net.attempt(from, ALICE, audio().and("Priority: psap-callback"));
    assert_eq!([PSAP, BOB].map(call_back), [REACHED, 603]);
    assert_eq!(spent(&net, ALICE), "0.00");
}

#[test]
fn concurrent_calls_share_the_limit() {
    let net = network().with(ALICE, limited("0.45"));
    let (first, _) = net.connect(ALICE, BOB);
    net.wait(10);
    let (second, _) = net.connect(ALICE, CAROL);
    let third = net.dial(ALICE, TORONTO);
    let late = net.phone(TORONTO).expect(INVITE);
    net.wait(55);
    assert_eq!(spent(&net, ALICE), "0.40");

    // It was within the limit when it was dialled.
    late.reply(200);
    third.expect(200).ack().expect(BYE).reply(200);
    net.wait(5);
    second.expect(BYE).reply(200);
    net.wait(50);
    first.expect(BYE).reply(200);
    net.run_out();
    assert_eq!(spent(&net, ALICE), "0.40");
}

#[test]
fn every_identity_of_a_user_spends_from_one_account() {
    let net = network().with(CAROL, limited("0.20"));
    net.register(ALICE, 3600, with(&format!("P-Associated-URI: <tel:{CAROL}>")));
    net.connect(ALICE, BOB).0.hang_up();
    assert_eq!(net.attempt(CAROL, TORONTO, audio()), 603);
}

#[test]
fn a_diversion_past_the_limit_fails_without_saying_why() {
    let net = network().with(BOB, merged(forwards(&[], CAROL), limited("0.14")));
    assert!(!net.dial(ALICE, BOB).expect(603).text().contains("pending"));
    net.run_out();
    assert_eq!(net.decisions(), ["acm barred", "cfu refused forward"]);
}

#[test]
fn a_barred_call_costs_nothing_and_a_misspelt_tariff_lifts_no_limit() {
    let barred = json!({"outgoing_barring": {"rules": [{"id": "all"}]}});
    let net = network().with(ALICE, merged(barred, advised(&["setup"])));
    let net = net.with(BOB, merged(limited("9"), json!({"charging": {"tariff": "romer"}})));
    assert_eq!([ALICE, BOB].map(|from| net.attempt(from, CAROL, audio())), [603, 603]);
    assert_eq!(net.decisions(), ["ocb barred all", "acm barred"]);
}

#[test]
fn multiple_profiles_spend_together_or_each_from_its_own_account() {
    let second = |services| json!([{"id": 2, "numbers": [TORONTO], "services": services}]);
    for (per_profile, services, then) in
        [(json!([]), json!({}), 603), (json!(["advice_of_charge"]), limited("0.15"), REACHED)]
    {
        let multiple = json!({"per_profile": per_profile, "profiles": second(services)});
        let json = merged(limited("0.15"), json!({"multiple_profiles": multiple}));
        let net = network();
        let mut profile = crate::profile::Profile::from_json(&json, &net.settings.plan).unwrap();
        profile.set_basic_number(&net.identity(ALICE)).unwrap();
        let net = net.with_profile(ALICE, profile.clone()).with_profile(TORONTO, profile);

        net.connect(ALICE, BOB).0.hang_up();
        net.run_out();
        assert_eq!([ALICE, TORONTO].map(|from| net.attempt(from, BOB, audio())), [603, then]);
    }
}

#[test]
fn the_pilot_of_a_group_pays_for_the_member_who_answers() {
    let pilot = json!({"flexible_alerting": {"pilot": {"members": [CAROL, PARIS]}}});
    let net = network().with(BOB, roamer(merged(pilot, limited("5"))));
    let call = net.dial(ALICE, BOB);
    let _ringing = net.phone(CAROL).expect(INVITE).reply(180);
    net.phone(PARIS).expect(INVITE).reply(200);
    call.expect(180);
    call.expect(200).ack().hang_up();
    net.run_out();
    assert_eq!(charges(&net), [format!("{BOB} 1.00 USD")]);
}

#[test]
fn a_member_whom_the_pilot_cannot_pay_for_is_not_rung() {
    let pilot = json!({"flexible_alerting": {"pilot": {"members": [CAROL, PARIS]}}});
    let net = network().with(BOB, roamer(merged(pilot, limited("0.50"))));
    let call = net.dial(ALICE, BOB);
    net.phone(PARIS).expect_nothing();
    net.phone(CAROL).expect(INVITE).reply(200);
    call.expect(200).ack().hang_up();
    net.run_out();
    assert_eq!(charges(&net), [format!("{BOB} 0.07 USD")]);
}

#[test]
fn a_call_that_is_redirected_to_the_users_own_identity_is_charged_as_one_that_they_take() {
    let own = json!({"personal_network": {"redirect": [BOB]}});
    let net = network().with(BOB, roamer(merged(own, limited("0.03"))));
    net.connect(ALICE, BOB).0.hang_up();
    net.run_out();
    assert_eq!(charges(&net), [format!("{BOB} 0.02 USD")]);
    assert_eq!(net.attempt(ALICE, BOB, audio()), 603);
}

#[test]
fn a_diverted_call_that_comes_back_is_not_charged_again_and_a_phone_cannot_pose_as_one() {
    for (case, asserted, status) in
        [("orig-cdiv", ALICE, 100), ("orig", ALICE, 100), ("orig", BOB, 603)]
    {
        let net = Network::configured(|it| it.services.charging = toml::from_str(TARIFFS).unwrap());
        let net = net.with(BOB, limited("0"));
        let head = format!(
            "To: <{0}>\nContact: <sip:{PEER}>\nP-Served-User: <{0}>;sescase={case}\n\
             P-Asserted-Identity: <{1}>\nHistory-Info: <{0}>;index=1",
            sip(BOB),
            sip(asserted)
        );
        Peer::new(&net).request("INVITE", &format!("{};cause=302", sip(CAROL)), &head, b"");
        assert_eq!(net.decisions() == ["acm barred"], status == 603, "{case} {asserted}");
        assert_eq!(net.phone(CAROL).take().is_some(), status == 100);
    }
}

/// For random calls: each costs 0.05, and 0.01 for each second that it has begun.
pub const FLAT: &str = "[tariffs.default]
    incoming = { setup = '0.05', price = '0.01', period = '1s' }
    outgoing.'*' = { setup = '0.05', price = '0.01', period = '1s' }";

/// A user's part in random calls.
#[derive(Debug)]
pub struct Payer {
    advised: bool,
    limited: bool,
}

impl Payer {
    const LIMIT: Amount = Amount(60_000);

    pub fn random(dice: &mut Dice) -> Self {
        Self { advised: dice.one_in(3), limited: dice.one_in(5) }
    }

    pub fn profile(&self) -> Value {
        let services = if self.advised { &["setup", "during", "end"][..] } else { &[] };
        let limit = self.limited.then_some(Self::LIMIT);
        merged(advised(services), json!({"charging": {"spending_limit": limit}}))
    }

    /// Checks what they were told and charged. Returns how many calls they paid for.
    pub fn check(&self, net: &Network, number: &str) -> usize {
        assert!(self.advised || net.seen_by(number).iter().all(|it| it.part(AOC).is_none()));
        let (mut sum, mut paid) = (Amount::ZERO, 0);
        for record in net.records().iter().filter(|record| record.served_user[4..] == *number) {
            let Some(charge) = &record.charge else { continue };
            let begun = record.ended.duration_since(record.answered.unwrap()).as_secs() as u64 + 1;
            let unpaid = (50_000 + 10_000 * begun).checked_sub(charge.amount.0);
            // The period that the limit did not allow may just have begun.
            assert!(unpaid == Some(0) || self.limited && unpaid.is_some(), "{record:?}");
            (sum, paid) = (sum.plus(charge.amount), paid + 1);
        }
        assert!(!self.limited || sum <= Self::LIMIT, "{number} has spent {sum}");
        paid
    }
}
