//! Dial codes: each is followed by the call or the interrogation that proves what it did.

use std::time::Duration;

use super::support::*;
use crate::engine::{CallOutcome, Directory, Input, Output};
use crate::media;
use crate::media::Prompt::{self, *};
use crate::profile::control::Denial;
use crate::profile::{Form, Lookup, ServiceBits};
use crate::sim::SERVER;
use crate::sip::Message;

pub fn dial_string(keys: &str) -> String {
    let user = keys.replace('#', "%23");
    format!("sip:{user};phone-context=ims.example.net@ims.example.net;user=dialstring")
}

/// Alice, who may use everything and has the barring password 1234.
pub fn subscribed(net: Network) -> Network {
    let profile = json!({
        "diversion": true, "incoming_barring": true, "outgoing_barring": true,
        "waiting": {"active": false}, "oir": {"default": "not-restricted"}, "tir": {"active": false},
        "access": {"barring_password": "1234"},
    });
    net.with(ALICE, profile)
}

/// Alice's profile as codes have left it.
pub fn profile(net: &Network) -> Value {
    let Lookup::Known(known) = net.world().sim.profiles.lookup(&net.identity(ALICE)) else {
        panic!("Alice is unknown")
    };
    known.profile.unwrap().to_json()
}

/// Alice dials, from a phone that shares no codec with the server.
#[track_caller]
fn answer_to(net: &Network, keys: &str) -> Message {
    let call = net.dial(ALICE, &dial_string(keys));
    net.pass(MOMENT);
    call.take().expect("a final response").clone()
}

/// The status, and the text of the Warning.
#[track_caller]
pub fn key(net: &Network, keys: &str) -> String {
    let answer = answer_to(net, keys);
    format!("{} {}", answer.status(), answer.all(Name::Warning).split('"').nth(1).unwrap())
}

/// Every prompt that Alice hears, and the status that follows.
fn listen(net: &Network, keys: &str) -> (Vec<Prompt>, u16) {
    let before = net.prompts().len();
    let call = net.dial_with(ALICE, &dial_string(keys), playable(1, ""));
    call.expect(183);
    loop {
        net.media_event(|id| media::Event::Played { id });
        let heard = net.prompts().split_off(before);
        if let Some(answer) = call.take() {
            return (heard, answer.status());
        }
    }
}

/// Bob calls Alice, and the call goes straight to this user.
#[track_caller]
fn rings_at(net: &Network, user: &str, offer: Extra) {
    let call = net.dial_with(BOB, ALICE, offer);
    net.phone(user).expect(INVITE).reply(REACHED);
    net.pass(MOMENT);
    assert_eq!(std::iter::from_fn(|| call.take()).last().unwrap().status(), REACHED);
}

#[test]
fn forwarding_is_registered_deactivated_activated_and_erased() {
    let net = subscribed(Network::new());
    let on = "603 Forwarding is on. All calls: +12125550102";
    for (keys, result, rings) in [
        ("*#21#", "603 Forwarding is off.", ALICE),
        ("*21#", "484 Number needed.", ALICE),
        ("*21*2125550102#", on, CAROL),
        ("*#21#", on, CAROL),
        ("#21#", "603 Forwarding is off.", ALICE),
        ("*21#", on, CAROL),
        ("**21*+12125550103#", "603 Forwarding is on. All calls: +12125550103", DAVE),
        ("##21#", "603 Forwarding is off.", ALICE),
        ("*21#", "484 Number needed.", ALICE),
    ] {
        assert_eq!(key(&net, keys), result, "{keys}");
        rings_at(&net, rings, audio());
    }
    let noted: Vec<_> = net.decisions().into_iter().filter(|it| it.starts_with("code")).collect();
    let outcomes = "interrogated refused registered interrogated deactivated activated registered \
                    erased refused";
    let expected: Vec<_> =
        outcomes.split(' ').map(|it| format!("code {it} forward_always")).collect();
    assert_eq!(noted, expected);
    // Phones need the rule to be there.
    let erased = json!([{"id": "cfu", "active": false, "to": ""}]);
    assert_eq!(profile(&net)["diversion"]["rules"], erased);
    net.run_out();
}

#[test]
fn the_no_reply_time_is_set_read_out_and_kept_to() {
    let net = subscribed(Network::new());
    let number = [Number, Plus, One, Two, One, Two, Five, Five, Five, Zero, One, Zero, Two];
    let spoken =
        |time: &[Prompt]| ([&[CodeOn, NoReply, After], time, &[Seconds], &number].concat(), 603);
    assert_eq!(listen(&net, "**61*2125550102*11*25#"), spoken(&[Twenty, Five]));
    assert_eq!(key(&net, "**61***12#"), "603 Forwarding is on. No reply after 12 s: +12125550102");
    assert_eq!(listen(&net, "*#61#"), spoken(&[One, Two]));

    let call = net.dial(BOB, ALICE);
    net.phone(ALICE).expect(INVITE).reply(180);
    net.wait(11);
    net.phone(CAROL).expect_nothing();
    net.wait(1);
    net.phone(CAROL).expect(INVITE);
    call.cancel("");
    net.run_out();
}

#[test]
fn the_group_codes_cover_their_kinds_and_a_phone_that_is_off() {
    let net = subscribed(Network::new());
    let conditional = "Busy, No reply after 10 s, Not reachable: +12125550102";
    assert_eq!(key(&net, "**004*2125550102**10#"), format!("603 Forwarding is on. {conditional}"));
    rings_at(&net, ALICE, audio());
    let net = net.unregistered(ALICE);
    rings_at(&net, CAROL, audio());

    key(&net, "*21*2125550103#");
    rings_at(&net, DAVE, audio());
    let all = format!("603 Forwarding is on. All calls: +12125550103; {conditional}");
    assert_eq!(key(&net, "*#002#"), all);
    assert_eq!(key(&net, "#002#"), "603 Forwarding is off.");
    assert_eq!(key(&net, "*002#"), all);
    key(&net, "##004#");
    assert_eq!(key(&net, "*002#"), "603 Forwarding is on. All calls: +12125550103");
    net.run_out();
}

#[test]
fn a_basic_service_narrows_a_change() {
    let net = subscribed(Network::new());
    let video = || offer(1, &["sendrecv", "sendrecv"]);
    key(&net, "*21*2125550102*11#");
    assert_eq!(key(&net, "#21**24#"), "403 Service is on for all basic services.");
    key(&net, "*21*2125550103*24#");
    rings_at(&net, CAROL, audio());
    rings_at(&net, DAVE, video());
    key(&net, "#21**11#");
    assert_eq!(key(&net, "*#21#"), "603 Forwarding is on. All calls (video): +12125550103");
    rings_at(&net, ALICE, audio());

    assert_eq!(key(&net, "*35*1234*16#"), "603 Barring is on. Incoming (messages)");
    assert_eq!(key(&net, "*33*1234*11#"), "603 Barring is on. Outgoing (voice)");
    assert_eq!(net.attempt_with(MESSAGE, BOB, ALICE, with("")), 603);
    assert_eq!(net.attempt(BOB, ALICE, audio()), REACHED);
    assert_eq!(net.attempt_with(MESSAGE, ALICE, BOB, with("")), REACHED);
    assert_eq!(net.attempt(ALICE, BOB, audio()), 603);

    // The rule for voice is not enough once everything is to be barred.
    assert_eq!(key(&net, "*33*1234#"), "603 Barring is on. Outgoing");
    assert_eq!(net.attempt_with(MESSAGE, ALICE, BOB, with("")), 603);
}

#[test]
fn rules_are_known_by_their_conditions_and_others_are_left_alone() {
    let rules = json!([
        {"id": "cfb", "when": ["anonymous"], "to": DAVE},
        {"id": "call-diversion-busy", "when": ["busy"], "to": DAVE, "notify_caller": false},
    ]);
    let net = Network::new().with(ALICE, json!({"diversion": {"rules": rules}, "hold": true}));
    let mut expected = profile(&net);
    key(&net, "*67*2125550102#");
    expected["diversion"]["rules"][1]["to"] = CAROL.into();
    assert_eq!(profile(&net), expected);
}

#[test]
fn in_the_binary_form_a_group_means_the_kinds_that_are_provisioned() {
    let net = Network::new().with(ALICE, forwards(&["not-reachable"], DAVE));
    net.world().sim.keeper = Some((Default::default(), Form::Binary(ServiceBits::default())));
    assert_eq!(key(&net, "*004*2125550102#"), "603 Forwarding is on. Not reachable: +12125550102");
    assert_eq!(key(&net, "*21*2125550102#"), "403 Service not provisioned.");
    assert_eq!(key(&net, "*62*2125550102*24#"), "403 Setting cannot be stored.");
}

#[test]
fn each_barring_programme_is_switched_with_the_password() {
    let net = subscribed(Network::new());
    let roaming = || net.register(ALICE, 600, with(IN_BRITAIN));
    for (code, from, to, group) in [
        ("33", ALICE, BOB, "33"),
        ("331", ALICE, PARIS, "333"),
        ("332", ALICE, PARIS, "330"),
        ("35", BOB, ALICE, "353"),
        ("351", BOB, ALICE, "330"),
    ] {
        (code == "351").then(roaming);
        assert_eq!(key(&net, &format!("*{code}#")), "403 Password needed.");
        assert!(key(&net, &format!("*{code}*1234#")).starts_with("603 Barring is on."));
        assert!(key(&net, &format!("*#{group}#")).starts_with("603 Barring is on."));
        assert_eq!(net.attempt_now(from, to), 603, "{code}");
        assert_eq!(key(&net, &format!("#{group}*1234#")), "603 Barring is off.");
        assert_eq!(net.attempt_now(from, to), REACHED, "{code}");
    }
    assert_eq!(listen(&net, "*332*1234#"), (vec![CodeOn, International, ExceptHome], 603));
}

#[test]
fn the_password_is_changed_locks_and_is_never_reported() {
    let net = subscribed(Network::new());
    for (keys, result) in [
        ("**03*330*1234*8642*8641#", "400 New passwords differ."),
        ("**03*330*1234*86*86#", "400 Password must be four digits."),
        ("**03*330*1234*8642*8642#", "603 Password changed."),
        ("*33*8642", "400 Code must end with # within 182 keys."),
        ("*33*1234#", "403 Wrong password."),
        ("*03**1234*8642*8642#", "403 Wrong password."),
        ("*33*1234#", "403 Password blocked."),
        ("*33*8642#", "403 Password blocked."),
    ] {
        assert_eq!(key(&net, keys), result, "{keys}");
    }
    // A mistyped code is passed on, and comes back as a call to nobody.
    assert_eq!(net.attempt(ALICE, &dial_string("*34*8642#"), audio()), REACHED);
    let records = net.records();
    assert!(records[0].target.starts_with("sip:**03*...%23;phone-context="));
    assert_eq!(records[0].outcome, CallOutcome::Code);
    let told = net.outputs(|output| match output {
        Output::Report(report) => Some(format!("{report:?}")),
        _ => None,
    });
    assert_eq!(told.iter().find(|it| it.contains("*8642") || it.contains("*1234")), None);
}

#[test]
fn waiting_and_identity_are_switched() {
    let net = subscribed(Network::new());
    for (code, name) in [
        ("43", "Call waiting"),
        ("30", "Showing who calls"),
        ("31", "Hiding your number when you call"),
        ("76", "Showing who answers"),
        ("77", "Hiding your number when you answer"),
    ] {
        for (sign, state) in [("*", "on"), ("*#", "on"), ("#", "off"), ("*#", "off")] {
            assert_eq!(key(&net, &format!("{sign}{code}#")), format!("603 {name} is {state}."));
        }
    }
    let is_shown = |to: &str| {
        net.dial(ALICE, to);
        net.phone(BOB).expect(INVITE).reply(REACHED).has(Name::PAssertedIdentity)
    };
    let [hidden, shown] = ["#", "*"].map(|sign| dial_string(&format!("{sign}31#2125550101")));
    assert_eq!([is_shown(BOB), is_shown(&hidden)], [true, false]);
    key(&net, "*31#");
    assert_eq!([is_shown(BOB), is_shown(&shown)], [false, true]);

    key(&net, "*43#");
    let (alice, _) = net.connect(ALICE, BOB);
    net.dial(CAROL, ALICE);
    let second = net.phone(ALICE).expect(INVITE);
    assert!(second.reply(REACHED).text().contains("cw+xml"));
    alice.hang_up();
    net.run_out();
}

#[test]
fn what_is_invalid_or_not_allowed_names_its_cause_and_changes_nothing() {
    let net = Network::new().with(
        ALICE,
        json!({
            "diversion": true, "oir": {"mode": "permanent"},
            "operator_barring": {"forwarding_registration": "international"},
        }),
    );
    let before = profile(&net);
    for (keys, status, phrase) in [
        ("*21*+442079460000#", 403, "Number Not Allowed"),
        ("*21*911#", 403, "Number Not Allowed"),
        ("*21*2125550100#", 403, "Number Not Allowed"),
        ("*43#", 403, "Service Not Provisioned"),
        ("*#43#", 403, "Service Not Provisioned"),
        ("*33*0000#", 403, "Service Not Provisioned"),
        ("**03**0000*1111*1111#", 403, "Service Not Provisioned"),
        ("#31#", 403, "Service Is Permanent"),
        ("*21*21+25#", 400, "Not A Telephone Number"),
        ("*21*2125550102*13#", 400, "Basic Service Not Supported"),
        ("*61*2125550102**4#", 400, "No-Reply Time Must Be 5 To 180, For No Reply"),
        ("*67*2125550102**20#", 400, "No-Reply Time Must Be 5 To 180, For No Reply"),
        ("#21*2125550102#", 400, "Only Registration Takes A Number Or Time"),
        ("*61*2125550102**20*1#", 400, "Too Many Fields"),
        ("**43#", 400, "Procedure Does Not Apply"),
        ("*330*0000#", 400, "Procedure Does Not Apply"),
        ("#37*1#", 400, "No Such Request"),
        (&format!("*21*{}#", "1".repeat(200)), 400, "Code Must End With # Within 182 Keys"),
    ] {
        let answer = answer_to(&net, keys);
        assert_eq!((answer.status(), answer.phrase()), (status, phrase.as_bytes()), "{keys}");
    }
    assert_eq!(listen(&net, "*43#"), (vec![CodeNotAllowed], 403));
    assert_eq!(profile(&net), before);

    let net = Network::new().with(ALICE, json!({"operator_barring": {"service_management": true}}));
    assert_eq!(key(&net, "*#30#"), "403 Service management barred.");
    let net = Network::new().with_lookup(ALICE, Lookup::Unavailable);
    assert_eq!(key(&net, "*#30#"), "480 Settings unavailable. Please try later.");
}

#[test]
fn operators_change_a_code_or_switch_it_off() {
    let net = subscribed(Network::configured(|settings| {
        let codes = &mut settings.services.codes;
        (codes.forward_always, codes.waiting, codes.menu) =
            ("72".into(), "off".into(), "140".into());
    }));
    assert!(key(&net, "*72*2125550102#").starts_with("603"));
    // The menu is for USSD alone.
    for keys in ["*21*2125550102#", "*43#", "*140#"] {
        assert_eq!(net.attempt(ALICE, &dial_string(keys), audio()), REACHED, "{keys}");
    }
}

#[test]
fn only_the_served_callers_own_invite_is_a_code() {
    let net = subscribed(Network::new());
    let before = profile(&net);
    assert_eq!(net.attempt_with(MESSAGE, ALICE, &dial_string("*43#"), with("")), REACHED);
    assert_eq!(net.attempt(ALICE, &(dial_string("*43#") + ";cause=302"), audio()), REACHED);
    let posing = audio().and(&format!("P-Asserted-Identity: <{}>", sip(ALICE)));
    assert_eq!(net.attempt(PSAP, &dial_string("*43#"), posing), REACHED);
    assert_eq!(profile(&net), before);
}

#[test]
fn from_alone_does_not_say_whose_code_it_is() {
    let net = subscribed(Network::new());
    let (before, peer) = (profile(&net), Peer::new(&net));
    let route = format!("Route: <sip:{SERVER};lr;orig>, <sip:token@{PEER};lr>");
    peer.offer(&dial_string("*43#"), &route);
    assert_eq!(peer.expect("SIP/2.0 403").phrase(), b"Code Needs An Asserted Identity");
    assert_eq!(profile(&net), before);
}

#[test]
fn the_other_party_cannot_make_a_phone_dial_a_code() {
    let net = subscribed(Network::new().serving_only(ALICE));
    let before = profile(&net);
    for keys in ["*21*2125550101#", "#31#*21*2125550101#"] {
        let code = dial_string(keys);
        let refer = || with(&format!("Refer-To: <{code}>"));
        let (alice, bob) = net.connect(ALICE, BOB);
        bob.send(REFER, refer()).expect(403);
        alice.hang_up();
        bob.expect(BYE);
        let incoming = net.records().into_iter().rfind(|record| record.leg == 0).unwrap();
        assert_eq!(incoming.outcome, CallOutcome::Answered);
        net.phone(BOB).send(REFER, ALICE, refer()).expect(403);

        let call = net.dial(ALICE, BOB);
        let contacts = with(&format!("Contact: <tel:{CAROL}>, <{code}>"));
        net.phone(BOB).expect(INVITE).reply_with(302, contacts);
        assert_eq!(call.expect(403).phrase(), b"Target Is A Service Code");

        let referred = audio().and(&format!("Referred-By: <{}>", sip(BOB)));
        net.dial_with(ALICE, &code, referred).expect(403);
    }
    assert_eq!(profile(&net), before);
}

#[test]
fn the_profile_of_an_alias_is_the_one_that_changes() {
    let net = subscribed(Network::new());
    net.register(BOB, 600, with(&format!("P-Associated-URI: <{}>, <{}>", sip(BOB), sip(ALICE))));
    net.dial(BOB, "tel:*43%23;phone-context=+1").expect(603);
    assert_eq!(profile(&net)["waiting"], true);
}

#[test]
fn nothing_is_told_before_the_write_is_acknowledged() {
    let net = subscribed(Network::new());
    net.world().sim.keeper = None;
    let answer = |outcome| {
        let asker = |it: &Output| if let Output::Update(it) = it { Some(it.asker) } else { None };
        net.input(Input::Updated { asker: net.outputs(asker).pop().unwrap(), outcome });
    };
    let dial = || {
        let call = net.dial(ALICE, &dial_string("*33*1234#"));
        net.wait(9);
        call.expect_nothing();
        call
    };

    let call = dial();
    answer(Err(Denial::TooFrequent(Duration::from_millis(2500))));
    assert_eq!(call.expect(480).all(Name::RetryAfter), "3");

    let call = dial();
    net.wait(1);
    assert_eq!(call.expect(480).phrase(), b"Change Not Confirmed");
    answer(Ok(Default::default()));

    let call = dial();
    call.cancel("");
    call.expect(487);
    assert_eq!(net.load().calls, 0);
    answer(Ok(Default::default()));
    assert_eq!(net.decisions().last().unwrap(), "code ended bar_outgoing");
    assert!(!format!("{:?}", net.outputs(|it| Some(format!("{it:?}")))).contains("\\\"1234"));
    net.run_out();
}

#[test]
fn a_caller_may_hang_up_in_the_middle_of_a_number() {
    let net = subscribed(Network::new());
    let call = net.dial_with(ALICE, &dial_string("*21*2125550102#"), playable(1, ""));
    call.expect(183);
    net.hear(CodeOn);
    call.cancel("");
    call.expect(487);
    net.run_out();
}

#[test]
fn a_media_server_plays_what_is_one_prompt_or_what_we_cannot() {
    let net = subscribed(Network::configured(|settings| {
        settings.media.server = Some("sip:annc@192.0.2.3:5070".into());
        settings.media.prompt_url = Some("http://files.example.net".into());
    }));
    assert_eq!(listen(&net, "*33*1234#"), (vec![CodeOn, Outgoing], 603));
    for (keys, offer) in [("*43#", playable(1, "")), ("*#33#", audio())] {
        let call = net.dial_with(ALICE, &dial_string(keys), offer);
        // The server never answers.
        net.wait(8);
        call.expect(603);
        let played = net.records().into_iter().rfind(|record| record.leg == 1).unwrap().target;
        assert!(played.ends_with("/code-on.wav"), "{played}");
    }
    assert_eq!(net.records().iter().filter(|record| record.leg == 1).count(), 2);
}

#[test]
fn completion_requests_are_listed_and_cancelled_one_or_all() {
    let net = Network::configured(|settings| {
        settings.services.completion.activation = crate::services::completion::Activation::Automatic
    })
    .with(ALICE, json!({"completion_no_reply": true}));
    for callee in [BOB, CAROL, DAVE] {
        let call = net.dial(ALICE, callee);
        net.phone(callee).expect(INVITE).reply(180);
        net.wait(net.settings.services.completion.t5.as_secs() + 1);
        call.cancel("");
        net.phone(callee).expect(CANCEL).reply(487);
    }
    let list = "603 Call back is on. 1: +12125550101; 2: +12125550102; 3: +12125550103";
    assert_eq!(key(&net, "*#37#"), list);
    assert!(answer_to(&net, "#37*2#").all(Name::ContentType).contains("cc-entry"));
    assert_eq!(key(&net, "*#37#"), "603 Call back is on. 1: +12125550101; 2: +12125550103");
    assert_eq!(key(&net, "#37#"), "603 Call back is cancelled.");
    assert_eq!(key(&net, "*#37#"), "603 Call back is off.");
    net.run_out();
}

#[test]
fn any_code_either_changes_nothing_or_leaves_what_an_interrogation_then_finds() {
    let (mut dice, mut worked) = (Dice(6), 0);
    for form in [Form::Xml, Form::Binary(ServiceBits::default())] {
        let rules = json!([{"to": DAVE}, {"when": ["no-answer"], "to": DAVE}]);
        let profile_of_alice = json!({
            "diversion": {"rules": rules}, "outgoing_barring": {"rules": [{}]},
            "incoming_barring": {"rules": [{"when": ["roaming"]}]},
        });
        let net = Network::new().with(ALICE, profile_of_alice);
        net.world().sim.keeper = Some((Default::default(), form));
        // The binary form gives the rules ids of its own.
        key(&net, "*21#");
        for _ in 0..200 {
            let sign = dice.pick(&["*", "**", "#", "##"]);
            let code = dice.pick(&["21", "61", "62", "002", "004", "33", "351", "330"]);
            let (first, basic) =
                (dice.pick(&["", "", CAROL]), dice.pick(&["", "", "11", "24", "16"]));
            let (keys, before) = (format!("{sign}{code}*{first}*{basic}#"), profile(&net));
            let result = key(&net, &keys);
            if result.starts_with("603") {
                assert_eq!(result.contains("is on"), sign.starts_with('*'), "{keys}");
                assert_eq!(key(&net, &format!("*#{code}**{basic}#")), result, "{keys}");
                worked += 1;
            } else {
                assert_eq!(profile(&net), before, "{keys}");
            }
        }
        net.run_out();
    }
    assert!(worked > 50, "{worked}");
}
