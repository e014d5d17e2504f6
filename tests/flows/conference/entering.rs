//! Making a conference, dialling in, and a participant's session with the built-in mixer.

use super::*;
use crate::call::Cause;
use crate::engine::{CallOutcome, Input};
use crate::media;
use crate::sip::sdp::version;

#[test]
fn the_factory_makes_a_conference_that_ends_when_its_creator_leaves() {
    let it = Conference::new();
    let bob = it.dial_in(BOB, g711());
    // This one comes from another network, so nobody is served.
    let stranger = it.dial_in(PSAP, g711());
    assert_eq!((mixed(&it.net), it.net.load().conferences), (vec![3], 1));

    stranger.hang_up();
    assert_eq!(mixed(&it.net), [2]);
    it.alice.hang_up();
    assert!(!bob.expect(BYE).reply(200).has(Name::Reason));
    it.net.dial_with(CAROL, &it.uri, g711()).expect(404);
    it.net.run_out();

    assert_eq!(decided(&it.net), ["created", "joined", "joined", "ended", "refused"]);
    let records = it.net.records();
    let answered = records.iter().filter(|record| record.outcome == CallOutcome::Answered);
    let names: Vec<_> = answered.map(|record| record.decisions[0].rule.clone().unwrap()).collect();
    assert_eq!(names, vec![names[0].clone(); 3]);
}

#[test]
fn only_an_authorised_user_who_is_served_here_gets_one() {
    let net = network(|_| {}).with(BOB, json!({"hold": true}));
    for user in [BOB, CAROL, PSAP] {
        let refusal = net.dial_with(user, FACTORY, g711()).expect(403);
        assert!(refusal.all(Name::Warning).contains("Conference is not allowed"));
    }
    assert_eq!(decided(&net), ["refused"; 3]);
    net.run_out();
}

#[test]
fn without_a_factory_its_uri_is_any_other_target() {
    let net = network(|settings| settings.services.conference.factories.clear());
    assert_eq!(net.attempt(ALICE, FACTORY, g711()), REACHED);
}

#[test]
fn a_call_that_cannot_be_mixed_is_refused_and_leaves_nothing() {
    let net = network(|_| {});
    net.dial_with(ALICE, FACTORY, audio()).expect(488);
    let refusal = net.dial_with(ALICE, FACTORY, g711().and("Require: timer, magic")).expect(420);
    assert_eq!(refusal.all(Name::Unsupported), "magic");
    net.run_out();
}

#[test]
fn conferences_and_their_size_are_limited() {
    let net = network(|settings| {
        (settings.services.conference.size, settings.services.conference.limit) = (3, 3)
    });
    let net = net.with(BOB, creator(json!({})));
    let [first, second] = [(); 2].map(|()| Conference::on(net.clone()));
    net.dial_with(ALICE, FACTORY, g711()).expect(403);
    let third = net.dial_with(BOB, FACTORY, g711()).expect(200).ack();
    net.dial_with(BOB, FACTORY, g711()).expect(480);

    let carol = first.dial_in(CAROL, g711());
    first.dial_in(DAVE, g711());
    net.dial_with(LONDON, &first.uri, g711()).expect(486);
    first.alice.send(REFER, refer_to(&sip(LONDON))).expect(486);
    carol.hang_up();
    first.dial_in(LONDON, g711());

    second.alice.hang_up();
    Conference::on(net).alice.hang_up();
    third.hang_up();
    first.end(&[]);
}

#[test]
fn dialling_in_is_subject_to_the_operator_and_to_the_callers_barring() {
    let closed = Conference::on(network(|settings| settings.services.conference.dial_in = false));
    closed.net.dial_with(BOB, &closed.uri, g711()).expect(403);
    closed.end(&[]);

    let barred = json!({"outgoing_barring": {"rules": [{}]}});
    let it = Conference::on(network(|_| {}).with(ALICE, creator(barred.clone())).with(BOB, barred));
    it.net.dial_with(BOB, &it.uri, g711()).expect(603);
    it.end(&[]);
}

#[test]
fn a_phone_with_preconditions_is_answered_once_it_has_its_bearer() {
    let net = network(|_| {});
    let offer = |version, state| {
        let lines = "a=curr:qos remote none\na=des:qos mandatory local sendrecv\n";
        playable(version, &format!("a=curr:qos local {state}\n{lines}"))
    };
    let dial =
        || net.dial_with(ALICE, FACTORY, offer(1, "none").and("Supported: 100rel, precondition"));
    let call = dial();
    let progress = call.expect(183);
    progress.prack(with("")).expect(200);
    call.expect_nothing();
    assert!(mixed(&net).is_empty());
    let answer = progress.line().send(UPDATE, offer(2, "sendrecv")).expect(200);
    assert!(answer.body_text().contains("a=curr:qos remote sendrecv"));
    let answer = call.expect(200);
    assert_eq!(
        (answer.recipient_tag(), contact(&answer)),
        (progress.recipient_tag(), contact(&progress))
    );
    assert_eq!(mixed(&net), [1]);
    answer.ack().hang_up();

    let (stuck, cancelled) = (dial(), dial());
    for call in [&stuck, &cancelled] {
        call.expect(183).prack(with("")).expect(200);
    }
    cancelled.cancel("");
    cancelled.expect(487);
    net.wait(30);
    stuck.expect(580);
    net.run_out();
}

#[test]
fn an_invite_without_an_offer_gets_ours_and_is_answered_in_its_ack() {
    let it = Conference::new();
    let offer = it.net.dial_with(BOB, &it.uri, with("")).expect(200);
    assert!(offer.body_text().contains(" RTP/AVP 8 0\r\n"));
    assert_eq!(mixed(&it.net), [1]);
    let bob = offer.ack_with(g711());
    assert_eq!(mixed(&it.net), [2]);

    let again = bob.send(INVITE, with("")).expect(200);
    assert_eq!(again.body(), offer.body());
    again.ack_with(audio());
    bob.expect(BYE).reply(200);

    let carol = it.net.dial_with(CAROL, &it.uri, with("")).expect(200).ack();
    carol.expect(BYE).reply(200);
    it.end(&[]);
}

#[test]
fn a_participant_holds_and_resumes_and_a_bad_offer_changes_nothing() {
    let it = Conference::on(network(|_| {}).with(BOB, json!({})));
    let bob = it.dial_in(BOB, g711());
    let (watch, _) = it.watch(BOB);

    let held = it.alice.send(INVITE, playable(2, "a=sendonly\n")).expect(200);
    assert!(held.body_text().contains("a=recvonly") && contact(&held) == it.uri);
    held.ack();
    assert_eq!(it.news(BOB)[0], format!("{ALICE} on-hold"));
    it.alice.send(INVITE, offer(3, &["sendrecv"])).expect(488);
    let resumed = it.alice.send(UPDATE, playable(4, "")).expect(200);
    assert_eq!([held.body(), resumed.body()].map(version), [Some(2), Some(3)]);
    assert_eq!(it.news(BOB)[0], format!("{ALICE} connected"));

    bob.send(INVITE, playable(2, "a=sendonly\n")).expect(403);
    assert!(
        it.net
            .decisions()
            .ends_with(&["hold held", "hold resumed", "hold refused"].map(String::from))
    );
    assert_eq!(mixed(&it.net), [2]);
    it.end(&[&watch]);
}

#[test]
fn each_participant_has_a_session_timer() {
    let it = Conference::new();
    let timer = || g711().and("Supported: timer\nSession-Expires: 120");
    let answer = it.net.dial_with(BOB, &it.uri, timer()).expect(200);
    assert_eq!(answer.all(Name::SessionExpires), "120;refresher=uac");
    let (bob, carol) = (answer.ack(), it.dial_in(CAROL, g711().and("Session-Expires: 200")));
    it.net.wait(60);
    bob.send(UPDATE, with("Supported: timer\nSession-Expires: 10")).expect(422);
    bob.send(INVITE, timer()).expect(200).ack();

    it.net.wait(40);
    // Carol's phone knows no timers, so we refresh, and she has moved meanwhile.
    let moved = with("").sdp("v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4800 RTP/AVP 8\r\n");
    assert_eq!(contact(carol.expect(INVITE).reply_with(200, moved)), it.uri);
    it.net.wait(48);
    let ports = it.net.outputs(|output| match output {
        Output::Media(Command::Connect { agreement, .. }) => Some(agreement.remote.port()),
        _ => None,
    });
    assert_eq!(ports.last(), Some(&4800));
    bob.expect(BYE).reply(200);
    assert_eq!((it.net.records()[0].ended_by, mixed(&it.net)), (Cause::SessionTimer, vec![2]));
    it.end(&[]);
}

#[test]
fn a_stream_that_fails_or_finds_no_port_costs_only_its_participant() {
    let net = Network::configured(|settings| settings.media.ports = 10_000..=10_003);
    let it = Conference::on(net.with(ALICE, creator(json!({}))));
    let bob = it.dial_in(BOB, g711());
    it.net.dial_with(CAROL, &it.uri, g711()).expect(480);
    it.alice.send(REFER, refer_to(&sip(CAROL))).expect(480);
    it.net.media_event(|id| media::Event::Failed { id });
    bob.expect(BYE).reply(200);
    it.invite(CAROL);
    it.end(&[]);
}

#[test]
fn options_show_that_a_uri_is_a_conference() {
    let it = Conference::new();
    let options = crate::sip::Method::Options;
    for request in
        [it.net.phone(BOB).send(options, &it.uri, with("")), it.alice.send(options, with(""))]
    {
        let answer = request.expect(200);
        assert_eq!(
            (contact(&answer), answer.all(Name::AllowEvents)),
            (it.uri.clone(), "conference".into())
        );
    }
    it.alice.send(MESSAGE, with("")).expect(405);
    it.end(&[]);
}

#[test]
fn a_draining_server_keeps_its_conferences_until_it_ends_its_calls() {
    let it = Conference::new();
    let bob = it.invite(BOB);
    let (watch, _) = it.watch(ALICE);
    let tell =
        |input: fn() -> Input<'static>| (0..3).for_each(|at| it.net.world().sim.input(at, input()));
    tell(|| Input::Drain);
    it.alice.send(REFER, refer_to(&sip(CAROL))).expect(480);
    assert_eq!(mixed(&it.net), [2]);

    tell(|| Input::EndCalls { keep: false });
    bob.expect(BYE).reply(200);
    it.alice.expect(BYE).reply(200);
    watch.expect(NOTIFY).reply(200);
    it.net.run_out();
}

fn listing(list: &str) -> Extra {
    let offer =
        "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000 RTP/AVP 0\r\n";
    let body = format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\n{offer}\r\n--b\r\n\
         Content-Type: application/resource-lists+xml\r\nContent-Disposition: recipient-list\r\n\r\n\
         <resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'><list>{list}</list></resource-lists>\r\n--b--\r\n"
    );
    with("Require: recipient-list-invite").body("multipart/mixed;boundary=b", body.as_bytes())
}

#[test]
fn the_first_invite_may_list_whom_to_call() {
    let net = network(|_| {});
    let entry = |number: &str| format!("<entry uri='tel:{number}'/>");
    let crowd: String = (0..6).map(|last| entry(&format!("+1212555020{last}"))).collect();
    for (list, status) in
        [("<entry", 400), ("<entry uri='a b'/>", 400), (&" ".repeat(17_000), 413), (&crowd, 403)]
    {
        net.dial_with(ALICE, FACTORY, listing(list)).expect(status);
    }
    let alice = net
        .dial_with(ALICE, FACTORY, listing(&[BOB, CAROL, BOB].map(entry).concat()))
        .expect(200)
        .ack();
    for number in [BOB, CAROL] {
        net.phone(number).expect(INVITE).reply_with(200, g711());
    }
    assert_eq!(mixed(&net), [3]);
    alice.hang_up();
    net.run_out();
}

#[test]
fn a_member_of_a_closed_group_needs_outgoing_access_to_dial_in() {
    use crate::flows::closed_groups::{PREFERS_RED, member_with};
    let net = member_with(network(|_| {}), BOB, [PREFERS_RED, "off"], json!({}));
    let it = Conference::on(member_with(net, CAROL, [PREFERS_RED, "outgoing"], json!({})));
    it.net.dial_with(BOB, &it.uri, g711()).expect(403);
    it.dial_in(CAROL, g711()).hang_up();
    it.end(&[]);
}
