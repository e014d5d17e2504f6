use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::sync::mpsc;

use super::*;
use crate::profile::{Form, Profile};
use crate::store::Store;

fn open(directory: &TempDir) -> Subscribers {
    Subscribers::open(
        &store::Settings { path: directory.path().into(), ..Default::default() },
        Arc::default(),
    )
    .unwrap()
}

fn user(number: usize) -> Identity {
    Identity::from_stored(&format!("tel:+1555{number:04}"))
}

fn setting(
    name: &'static str,
    value: &'static str,
) -> impl Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync + 'static {
    move |documents, plan| documents.edit(plan, |it| it.apply_shortcuts(&[(name, value)], plan))
}

fn profile_of(subscribers: &Subscribers, number: usize) -> Option<Arc<Profile>> {
    match subscribers.lookup(&user(number)) {
        Lookup::Known(subscriber) => subscriber.profile,
        other => panic!("{other:?}"),
    }
}

fn json_of(subscribers: &Subscribers, number: usize) -> Value {
    profile_of(subscribers, number).map_or(Value::Null, |profile| profile.to_json())
}

#[tokio::test]
async fn concurrent_edits_all_count_and_outlive_the_server() {
    let directory = TempDir::new().unwrap();
    let subscribers = open(&directory);
    let ann = user(1);
    let (hold, bad, waiting) = tokio::join!(
        subscribers.update(&ann, setting("hold", "on")),
        subscribers.update(&ann, setting("forward_busy", "bob")),
        subscribers.update(&ann, setting("waiting", "on")),
    );
    assert!(!hold.unwrap().existed && bad.is_err() && waiting.unwrap().existed);
    assert_eq!(json_of(&subscribers, 1), json!({ "waiting": true, "hold": true }));
    drop(subscribers);
    assert_eq!(json_of(&open(&directory), 1), json!({ "waiting": true, "hold": true }));
}

#[tokio::test]
async fn equal_profiles_share_their_memory() {
    let directory = TempDir::new().unwrap();
    let subscribers = open(&directory);
    for number in [1, 2] {
        subscribers.update(&user(number), setting("hold", "on")).await.unwrap();
    }
    assert!(Arc::ptr_eq(
        &profile_of(&subscribers, 1).unwrap(),
        &profile_of(&subscribers, 2).unwrap()
    ));
}

#[tokio::test]
async fn operator_barring_stops_new_targets_but_leaves_old_ones() {
    let directory = TempDir::new().unwrap();
    let (subscribers, ann) = (open(&directory), user(1));
    for (name, value, allowed) in [
        ("forward_busy", "+442079460000", true),
        ("operator_bar_forwarding", "international", true),
        ("forward_busy", "off", true),
        ("forward_busy", "011 44 20 7946 0000", true),
        ("forward_always", "+442079460000", false),
        ("forward_busy", "+14165550100", false),
        ("forward_busy", "+15550199", true),
    ] {
        let before = json_of(&subscribers, 1);
        match subscribers.update(&ann, setting(name, value)).await {
            Ok(_) => assert!(allowed, "{name} {value}"),
            Err(error) => {
                assert!(
                    !allowed && matches!(error, Error::Barred { .. }),
                    "{name} {value}: {error}"
                );
                assert_eq!(json_of(&subscribers, 1), before);
            }
        }
    }
}

#[tokio::test]
async fn a_corrupt_profile_is_unavailable_and_can_only_be_deleted() {
    let directory = TempDir::new().unwrap();
    let corrupt = Documents { standard: Some("<a".into()), ..Documents::none(Form::Xml) };
    Store::open(directory.path())
        .unwrap()
        .transact(|it| it.put(&user(1), &corrupt).map(|()| true))
        .unwrap();
    let subscribers = open(&directory);
    assert!(matches!(subscribers.lookup(&user(1)), Lookup::Unavailable));

    let replaced =
        subscribers.update(&user(1), |it, plan| it.replace_xml("<simservs/>", plan)).await;
    assert!(matches!(replaced, Err(Error::Corrupt(_))));
    assert_eq!(subscribers.read(&user(1)).await.unwrap(), corrupt);

    let clear = |documents: &mut Documents, _: &Plan| {
        documents.clear();
        Ok(())
    };
    subscribers.update(&user(1), clear).await.unwrap();
    assert_eq!(profile_of(&subscribers, 1), None);
}

#[tokio::test]
async fn a_panic_in_one_edit_does_not_end_the_writer() {
    let directory = TempDir::new().unwrap();
    let subscribers = open(&directory);
    assert!(subscribers.update(&user(1), |_, _| panic!("a bug")).await.is_err());
    assert!(subscribers.update(&user(1), setting("hold", "on")).await.is_ok());
}

#[tokio::test]
async fn an_import_is_applied_only_when_whole_good_and_meant() {
    let directory = TempDir::new().unwrap();
    let subscribers = open(&directory);
    for (second, value, ends, dry_run, bad, applied) in [
        (2, "maybe", true, false, 1, 0),
        (1, "on", true, false, 1, 0),
        (2, "on", false, false, 0, 0),
        (2, "on", true, true, 0, 0),
        (2, "on", true, false, 0, 2),
    ] {
        let row = |line, number, value| {
            let edit = Edit::new(subscribers.plan().clone(), setting("hold", value));
            Ok(Row { line, identity: user(number), edit })
        };
        let (steps, queue) = mpsc::channel(2);
        assert!(steps.try_send(Step::Rows(vec![row(1, 1, "on"), row(2, second, value)])).is_ok());
        assert!(!ends || steps.try_send(Step::End).is_ok());
        drop(steps);
        let report = subscribers.import(queue, dry_run).await.unwrap();
        assert_eq!((report.rows, report.bad, report.applied), (2, bad, applied));
        assert_eq!(subscribers.count(), Some(applied));
        assert_eq!(subscribers.list(None, 9).await.unwrap().subscribers.len(), applied);
    }
}
