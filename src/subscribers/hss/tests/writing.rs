use tokio::task::JoinSet;

use super::*;
use crate::sh::{Content, Record};

fn written(tap: &Tap) -> Vec<Record> {
    let requests = tap.seen(|message| message.command == PUR && message.is_request());
    let data = |request: &Message| ShData::parse(request.avps.get(sh::USER_DATA).unwrap().octets());
    requests.iter().flat_map(|request| data(request).unwrap().records).collect()
}

fn sequences(tap: &Tap) -> Vec<u16> {
    written(tap).iter().map(|record| record.sequence.0).collect()
}

#[tokio::test]
async fn a_write_is_confirmed_only_after_the_hss_has_and_an_unchanged_profile_is_not_written() {
    let (_hss, tap, server) = tapped("").await;
    assert!(server.rules(BOB).await.is_empty());
    tap.rule(|message| if asks(message, PUR) { Action::Hold } else { Action::Pass });
    let writer = server.clone();
    let write = tokio::spawn(async move { writer.add_rule(BOB, "one").await });
    eventually(async || !written(&tap).is_empty()).await;
    assert!(!write.is_finished() && server.rules(BOB).await.is_empty());

    tap.pass_all();
    assert!(!write.await.unwrap().unwrap().existed);
    assert_eq!(server.rules(BOB).await, ["one"]);

    assert!(server.edit(BOB, |_| {}).await.unwrap().existed);
    assert_eq!(sequences(&tap), [0]);
}

#[tokio::test]
async fn the_sequence_number_wraps_to_one() {
    let hss = hss_holding(65534, json!({"markup": Profile::default().to_xml().unwrap()})).await;
    let tap = Tap::start(hss.address()).await;
    let server = Server::start("a", &[tap.address], "").await;
    server.call(BOB).await;
    for id in ["one", "two", "three"] {
        server.add_rule(BOB, id).await.unwrap();
    }
    assert_eq!(sequences(&tap), [65535, 1, 2]);
    assert_eq!(server.rules(BOB).await, ["one", "two", "three"]);
}

#[tokio::test]
async fn concurrent_writers_lose_nothing() {
    let hss = hss(Options::default()).await;
    let (mut servers, mut writes) = (Vec::new(), JoinSet::new());
    for name in ["a", "b", "c"] {
        servers.push(Server::start(name, &[hss.address()], "").await);
    }
    for (number, server) in servers.iter().cloned().cycle().take(30).enumerate() {
        writes.spawn(async move { server.add_rule(BOB, &format!("rule{number}")).await.unwrap() });
    }
    writes.join_all().await;

    assert_eq!(servers[0].rules(BOB).await.len(), 30);
    assert!(servers.iter().any(|server| server.requests("PUR", "conflict") > 0));
}

#[tokio::test]
async fn a_conflict_in_the_second_document_does_not_repeat_the_edit_of_the_first() {
    let (hss, tap, server) = tapped("").await;
    let other = Server::start("b", &[hss.address()], "").await;
    tap.rule(|message| if asks(message, PUR) { Action::Hold } else { Action::Pass });
    let writer = server.clone();
    let both = |profile: &mut Json| {
        assert!(profile["operator_barring"].is_null());
        profile["operator_barring"] = json!({"outgoing": "all"});
        add_rule(profile, "ours");
    };
    let write = tokio::spawn(async move { writer.edit(BOB, both).await });
    eventually(async || written(&tap).len() == 2).await;

    other.add_rule(BOB, "theirs").await.unwrap();
    tap.pass_all();

    write.await.unwrap().unwrap();
    assert_eq!(server.rules(BOB).await, ["theirs", "ours"]);
    assert!(server.call(BOB).await.unwrap().profile.unwrap().operator_barring.outgoing.is_some());
    assert_eq!(sequences(&tap), [0, 0, 1]);
}

#[tokio::test]
async fn a_write_that_a_relay_sent_twice_is_applied_once() {
    let (_hss, tap, server) = tapped("").await;
    tap.rule(|message| if asks(message, PUR) { Action::Twice } else { Action::Pass });
    server.add_rule(BOB, "one").await.unwrap();
    assert_eq!((server.requests("PUR", "conflict"), sequences(&tap)), (1, vec![0]));
    assert_eq!(server.rules(BOB).await, ["one"]);
}

/// Field case.
#[tokio::test]
async fn an_answer_without_a_result_code_is_settled_by_reading_back() {
    let (_hss, tap, server) = tapped("").await;
    let without_result = |spoil_request: bool| {
        move |message: &mut Message| {
            match (message.command, message.is_request()) {
                (PUR, true) if spoil_request => message.avps.set(sh::USER_DATA.octets("spoilt")),
                (PUR, false) => set_result(message, None),
                _ => {}
            }
            Action::Pass
        }
    };
    tap.rule(without_result(false));
    server.add_rule(BOB, "stored").await.unwrap();
    assert_eq!(tap.seen(|message| asks(message, UDR)).len(), 2);

    tap.rule(without_result(true));
    let error = server.add_rule(BOB, "dropped").await.unwrap_err();

    assert!(
        matches!(&error, Error::Unavailable(why) if why.contains("without a result code")),
        "{error}"
    );
    assert_eq!(server.rules(BOB).await, ["stored"]);
}

#[tokio::test]
async fn a_refusal_is_reported_with_its_code_and_changes_nothing() {
    let (_hss, tap, server) = tapped("").await;
    server.add_rule(BOB, "one").await.unwrap();
    tap.rule(|message| {
        if asks(message, PUR) {
            message.avps.set(sh::DATA_REFERENCE.number(sh::IMS_USER_STATE));
        }
        Action::Pass
    });
    let error = server.add_rule(BOB, "two").await.unwrap_err();
    assert!(matches!(&error, Error::Refused(why) if why.contains("5103")), "{error}");
    assert_eq!(server.rules(BOB).await, ["one"]);
}

#[tokio::test]
async fn the_binary_format_uses_both_service_indications() {
    let (hss, tap, server) = tapped("format = 'binary'").await;
    let pilot = json!({"pilot": {"members": [CAROL]}});
    let applied =
        server.edit(BOB, move |profile| profile["flexible_alerting"] = pilot.clone()).await;

    let records = written(&tap);
    let indications: Vec<_> = records.iter().map(|record| &record.indication).collect();
    assert_eq!(indications, ["MMTEL-EXTENSION-BINARY-1", "MMTEL-PSTN-ISDN-CS-BINARY"]);
    assert!(records.iter().all(|record| matches!(record.content, Some(Content::Text(_)))));
    let other = Server::start("b", &[hss.address()], "format = 'binary'").await;
    let profile = other.call(BOB).await.unwrap().profile;
    assert!(profile.as_ref().unwrap().rare.flexible_alerting.provision.runs());
    assert_eq!(profile, applied.unwrap().profile);
}

#[tokio::test]
async fn xml_written_in_base64_is_shared_with_a_server_that_writes_it_inline() {
    let (hss, tap, server) = tapped("xml_encoding = 'base64'").await;
    server.add_rule(BOB, "one").await.unwrap();
    assert!(matches!(written(&tap)[0].content, Some(Content::Text(_))));
    Server::start("b", &[hss.address()], "").await.add_rule(BOB, "two").await.unwrap();
    assert_eq!(server.rules(BOB).await, ["one", "two"]);
}
