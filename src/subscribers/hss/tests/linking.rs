//! The numbers of an MSP subscriber, and their links.

use super::*;
use crate::profile::{Documents, Form};

const WORK: &str = "tel:+15550172";

impl Server {
    async fn set(
        &self,
        user: &str,
        name: &'static str,
        value: &'static str,
    ) -> Result<Applied, Error> {
        let change = move |documents: &mut Documents, plan: &Plan| {
            documents.edit(plan, |profile| profile.apply_shortcuts(&[(name, value)], plan))
        };
        self.subscribers.update(&identity(user), change).await
    }

    /// Whose profiles a call to this number meets.
    async fn holder(&self, number: &str) -> Option<String> {
        let profile = self.call(number).await.unwrap().profile?;
        Some(profile.multiple()?.basic_number()?.to_string())
    }

    /// As another server would, without a look at any other identity.
    async fn overwrite(&self, hss: &Hss, number: &str, documents: Documents) {
        let settings = Self::settings("raw", &[hss.address()], "");
        let other = InHss::start(&settings, plan(), Metrics::new(&Registry::new()).unwrap()).await;
        eventually(async || other.shared.is_connected()).await;
        let replace = |stored: &mut Documents| {
            *stored = documents.clone();
            Ok(Applied::default())
        };
        other.shared.rewrite(&identity(number), &replace).await.unwrap();
    }
}

async fn fresh(hss: &Hss, name: &str) -> Server {
    Server::start(name, &[hss.address()], "").await
}

#[tokio::test]
async fn a_further_number_costs_one_more_fetch_and_other_subscribers_none() {
    let hss = hss(Options::default()).await;
    let writer = fresh(&hss, "a").await;
    writer.set(BOB, "profile_2", WORK).await.unwrap();
    writer.add_rule(CAROL, "own").await.unwrap();

    let reader = fresh(&hss, "b").await;
    reader.call(CAROL).await.unwrap();
    let one = reader.requests("UDR", "success");
    assert_eq!(reader.holder(WORK).await.as_deref(), Some(BOB));
    assert_eq!((one, reader.requests("UDR", "success")), (4, 3 * one));

    // The subscriber's notification is all that it takes.
    writer.set(BOB, "profile_2", "none").await.unwrap();
    eventually(async || reader.holder(WORK).await.is_none()).await;
    assert!(writer.subscribers.read(&identity(WORK)).await.unwrap().is_empty());
    assert!(writer.subscribers.read(&identity(BOB)).await.unwrap().extension.is_none());
}

#[tokio::test]
async fn a_link_that_its_subscriber_does_not_confirm_counts_for_nothing() {
    let hss = hss(Options::default()).await;
    let server = fresh(&hss, "a").await;
    server.set(BOB, "profile_2", "+15550173").await.unwrap();
    server.overwrite(&hss, WORK, Documents::linking_to(&identity(BOB), Form::Xml)).await;
    assert!(server.call(WORK).await.unwrap().profile.is_none());

    server.set(CAROL, "profile_2", WORK).await.unwrap();
    assert_eq!(server.holder(WORK).await.as_deref(), Some(CAROL));
    let refusal = server.set(BOB, "profile_3", WORK).await.unwrap_err().to_string();
    assert!(refusal.contains("is in a profile of \"+15550101\""), "{refusal}");
    let refusal = server.set(BOB, "profile_3", CAROL).await.unwrap_err().to_string();
    assert!(refusal.contains("is a subscriber of its own"), "{refusal}");
}

#[tokio::test]
async fn the_operators_next_change_mends_a_lost_link() {
    let hss = hss(Options::default()).await;
    let server = fresh(&hss, "a").await;
    server.set(BOB, "profile_2", WORK).await.unwrap();
    server.overwrite(&hss, WORK, Documents::none(Form::Xml)).await;
    assert_eq!(fresh(&hss, "b").await.holder(WORK).await, None);

    server.set(BOB, "registered_profile", "1").await.unwrap();
    assert_eq!(fresh(&hss, "c").await.holder(WORK).await.as_deref(), Some(BOB));
}

#[tokio::test]
async fn a_number_that_has_got_data_of_its_own_keeps_it_and_does_not_hinder_the_operator() {
    let hss = hss(Options::default()).await;
    let server = fresh(&hss, "a").await;
    server.set(BOB, "profile_2", WORK).await.unwrap();
    let mut own = Documents::linking_to(&identity(BOB), Form::Xml);
    own.standard = Some(Profile::initial().to_xml().unwrap());
    server.overwrite(&hss, WORK, own).await;

    let warnings = server.set(BOB, "operator_bar_outgoing", "all").await.unwrap().warnings;
    assert!(warnings[0].contains("is a subscriber of its own"), "{warnings:?}");
    let profile = fresh(&hss, "b").await.call(WORK).await.unwrap().profile;
    assert_eq!(profile.as_deref(), Some(&Profile::initial()));
}

#[tokio::test]
async fn an_alias_that_shares_the_subscribers_documents_gets_no_link() {
    let users = Users::parse(&format!("[[user]]\nidentities = ['{BOB}', '{WORK}']")).unwrap();
    let hss = hss(Options { users, ..Options::default() }).await;
    let server = fresh(&hss, "a").await;
    server.set(BOB, "profile_2", WORK).await.unwrap();
    server.add_rule(WORK, "work").await.unwrap();

    let profile = server.call(WORK).await.unwrap().profile.unwrap();
    assert_eq!([1, 2].map(|id| profile.in_profile(id).incoming_barring.rules.len()), [0, 1]);
    server.set(BOB, "profile_2", "none").await.unwrap();
    assert!(server.call(BOB).await.unwrap().profile.is_some());
}
