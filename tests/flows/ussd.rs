//! USSD (TS 24.390): codes whose questions and results are text.

use super::codes::{dial_string, profile, subscribed};
use super::support::*;
use crate::sip::Message;

const USSD: &str = "application/vnd.3gpp.ussd+xml";
const PACKAGE: &str = "g.3gpp.ussd";

fn document(string: &str) -> String {
    format!("<ussd-data><language>en</language><ussd-string>{string}</ussd-string></ussd-data>")
}

fn opening(document: &str) -> Extra {
    let sdp = sdp(1, &["sendrecv"]).replace("4000", "0");
    let body = format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n\
         --b\r\nContent-Type: {USSD}\r\n\r\n{document}\r\n--b--\r\n"
    );
    with(&format!("Recv-Info: {PACKAGE}")).body("multipart/mixed;boundary=b", body.as_bytes())
}

fn info(document: &str) -> Extra {
    with(&format!("Info-Package: {PACKAGE}")).body(USSD, document.as_bytes())
}

fn start(net: &Network, keys: &str) -> Outgoing {
    net.dial_with(ALICE, &dial_string(keys), opening(&document(keys)))
}

#[track_caller]
pub fn open(net: &Network, keys: &str) -> Line {
    start(net, keys).expect(200).ack()
}

fn text_of(message: &Message) -> String {
    let body = String::from_utf8(message.part(USSD).unwrap().to_vec()).unwrap();
    let document = roxmltree::Document::parse(&body).unwrap();
    let string = document.descendants().find(|node| node.has_tag_name("ussd-string"));
    string.unwrap().text().unwrap().into()
}

/// Answers the next question, and returns it.
#[track_caller]
pub fn answer(line: &Line, answer: &str) -> String {
    let question = text_of(line.expect(INFO).reply(200));
    line.send(INFO, info(&document(answer))).expect(200);
    question
}

#[track_caller]
pub fn result(line: &Line) -> String {
    text_of(line.expect(BYE).reply(200))
}

fn with_menu() -> Network {
    Network::configured(|settings| settings.services.codes.menu = "140".into())
}

#[test]
fn the_result_comes_in_the_bye_after_the_ack() {
    let net = subscribed(Network::new());
    let accepted = start(&net, "*21*2125550102#").expect(200);
    assert_eq!(accepted.all(Name::RecvInfo), PACKAGE);
    assert!(accepted.body_text().contains("m=audio 0 "));
    net.phone(ALICE).expect_nothing();
    assert_eq!(result(&accepted.ack()), "Forwarding is on.\nAll calls: +12125550102");
    assert_eq!(result(&open(&net, "*61*1*13#")), "Basic service not supported.");
    assert_eq!(
        net.decisions(),
        ["ussd registered forward_always", "ussd refused forward_no_reply"]
    );

    net.dial(BOB, ALICE);
    net.phone(CAROL).expect(INVITE).reply(REACHED);
    net.run_out();
}

#[test]
fn a_missing_number_or_password_is_asked_for() {
    let net = subscribed(Network::new());
    let accepted = start(&net, "**67#").expect(200);
    net.phone(ALICE).expect_nothing();
    let line = accepted.ack();
    let question = line.expect(INFO);
    assert_eq!(question.reply(200).all(Name::InfoPackage), PACKAGE);
    assert_eq!(question.all(Name::ContentDisposition), "Info-Package");
    assert_eq!(text_of(&question), "Forward to which number?");
    line.send(INFO, info(&document("(212) 555-0102"))).expect(200);
    assert_eq!(result(&line), "Forwarding is on.\nBusy: +12125550102");

    let line = open(&net, "**03#");
    let questions = ["1234", "8642", "8642"].map(|password| answer(&line, password));
    assert_eq!(questions, ["Old password?", "New password?", "New password again?"]);
    assert_eq!(result(&line), "Password changed.");

    for (password, told, status) in
        [("1234", "Wrong password.", REACHED), ("8642", "Barring is on.\nOutgoing", 603)]
    {
        let line = open(&net, "*33#");
        assert_eq!(answer(&line, password), "Barring password?");
        assert_eq!(result(&line), told);
        assert_eq!(net.attempt(ALICE, BOB, audio()), status);
    }
}

#[test]
fn the_menu_leads_to_a_change() {
    let net = subscribed(with_menu());
    let line = open(&net, "*140#");
    let top = "Call settings\n1 Forwarding\n2 Barring\n3 Call waiting\n4 Caller ID";
    assert_eq!(answer(&line, "7"), top);
    assert_eq!(answer(&line, "1"), format!("Not a choice.\n{top}"));
    assert!(answer(&line, "2").starts_with("Forwarding\n1 Always\n2 When busy\n"));
    assert!(answer(&line, "4").ends_with("4 New number\n5 Erase number"));
    answer(&line, CAROL);
    assert_eq!(result(&line), "Forwarding is on.\nBusy: +12125550102");

    // The longest menu fits, even after a slip.
    let line = open(&net, "*140#");
    answer(&line, "2");
    answer(&line, "0");
    assert!(answer(&line, "9").ends_with("\n9 Password"));
    assert_eq!(answer(&line, ""), "Old password?");
    line.expect(INFO).reply(200);
    line.hang_up();
    assert_eq!(net.decisions(), ["ussd registered forward_busy", "ussd ended password"]);
    net.run_out();
}

#[test]
fn the_menu_shows_only_what_the_user_has_and_does_not_go_on_for_ever() {
    let net = with_menu().with(ALICE, json!({"waiting": true, "oip": false, "tip": false}));
    let line = open(&net, "*140#");
    assert_eq!(answer(&line, "x"), "Call waiting\n1 Status\n2 Off\n3 On");
    (1..12).for_each(|_| drop(answer(&line, "x")));
    assert_eq!(result(&line), "Too many tries.");
    net.run_out();
}

#[test]
fn a_dialogue_ends_when_the_user_or_the_phone_or_the_store_is_silent() {
    let net = subscribed(Network::new());
    let line = open(&net, "*33#");
    line.expect(INFO).reply(200);
    net.wait(59);
    net.phone(ALICE).expect_nothing();
    net.wait(1);
    assert_eq!(result(&line), "No answer.");

    let line = open(&net, "*33#");
    line.expect(INFO).reply(200);
    line.send(INFO, info("<ussd-data><error-code>2</error-code></ussd-data>")).expect(200);
    assert_eq!(result(&line), "The phone reported an error.");

    open(&net, "*33#").expect(INFO).reply(481);
    net.run_out();
    start(&net, "*33#").expect(200);
    net.wait(33);
    net.run_out();

    net.world().sim.keeper = None;
    let line = open(&net, "*43#");
    line.send(INFO, info(&document("unasked"))).expect(200);
    net.wait(10);
    assert_eq!(result(&line), "Change not confirmed. Please try later.");
    open(&net, "*43#").hang_up();
    net.run_out();
}

#[test]
fn a_bad_request_is_refused_and_leaves_the_question_open() {
    let net = subscribed(Network::new());
    let before = profile(&net);
    let refused = net.dial_with(ALICE, &dial_string("*43#"), opening("<ussd-data>")).expect(400);
    assert_eq!(refused.phrase(), b"USSD Body Is Not Well-Formed");

    let line = open(&net, "*33#");
    line.expect(INFO).reply(200);
    let other = line.send(INFO, with("Info-Package: infoDtmf")).expect(469);
    assert_eq!(other.all(Name::RecvInfo), PACKAGE);
    line.send(INFO, with("").body("text/plain", b"1234")).expect(415);
    line.send(INFO, info(&document(&" ".repeat(5000)))).expect(413);
    line.send(INFO, info("<ussd-data/>")).expect(400);
    line.send(INVITE, audio()).expect(405);
    assert_eq!(profile(&net), before);
    line.send(INFO, info(&document("1234"))).expect(200);
    assert_eq!(result(&line), "Barring is on.\nOutgoing");
    net.run_out();
}

#[test]
fn a_phone_that_takes_no_info_is_asked_nothing() {
    let net = subscribed(Network::new());
    let bare = with("").body(USSD, document("*33#").as_bytes());
    let accepted = net.dial_with(ALICE, &dial_string("*33#"), bare).expect(200);
    assert!(accepted.body_text().contains("m=audio 0 "));
    assert_eq!(result(&accepted.ack()), "Password needed.");
    net.run_out();
}

#[test]
fn a_code_that_is_not_ours_is_passed_on_with_its_whole_dialogue() {
    let net = subscribed(Network::new()).serving_only(ALICE);
    let (uri, call) = (dial_string("*100#"), start(&net, "*100#"));
    let invite = net.phone(&uri).expect(INVITE);
    assert_eq!((invite.uri().as_str(), &*invite.all(Name::RecvInfo)), (&*uri, PACKAGE));
    assert_eq!(invite.part(USSD), Some(document("*100#").as_bytes()));
    invite.reply_with(200, audio().and(&format!("Recv-Info: {PACKAGE}")));
    let accepted = call.expect(200);
    assert_eq!(accepted.all(Name::RecvInfo), PACKAGE);
    let (alice, gateway) = (accepted.ack(), invite.line());

    // Inside it, one of our codes is only an answer.
    for (from, to, text) in [(&gateway, &alice, "Voucher?"), (&alice, &gateway, "*43#")] {
        let sent = from.send(INFO, info(&document(text)));
        let arrived = to.expect(INFO);
        assert_eq!(arrived.reply(200).all(Name::InfoPackage), PACKAGE);
        assert_eq!(arrived.body_text(), document(text));
        sent.expect(200);
    }
    gateway.send(BYE, with("").body(USSD, document("Thanks").as_bytes())).expect(200);
    assert_eq!(result(&alice), "Thanks");
    assert!(!net.decisions().iter().any(|decision| decision.starts_with("ussd")));
    net.run_out();
}
