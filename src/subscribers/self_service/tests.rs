use std::sync::LazyLock;

use serde_json::{Value, json};

use super::*;
use crate::profile::ServiceBits;

static PLAN: LazyLock<Plan> = LazyLock::new(|| Plan::new(&Default::default(), "ims.example.net"));

struct User {
    documents: Documents,
    settings: Settings,
}

impl User {
    fn new(form: Form, profile: Value) -> Self {
        let mut documents = Documents::none(form);
        documents.write(&Profile::from_json(&profile, &PLAN).unwrap(), &PLAN).unwrap();
        Self { documents, settings: Settings::default() }
    }

    fn edit(
        &mut self,
        password: Option<&str>,
        edit: impl FnOnce(&mut Profile) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let user = &PLAN.parse("+15550100").unwrap();
        let aliases = &[PLAN.parse("sip:alice@example.net").unwrap()];
        Attempt { user, aliases, password, settings: &self.settings, plan: &PLAN }
            .apply(&mut self.documents, edit)
    }

    fn set(&mut self, password: Option<&str>, name: &str, value: &str) -> Result<(), Refusal> {
        self.edit(password, |profile| Ok(profile.apply_shortcuts(&[(name, value)], &PLAN)?))
    }

    /// The message of a refusal, which must have changed nothing.
    fn refused(&mut self, name: &str, value: &str) -> String {
        let before = self.documents.clone();
        let refusal = self.set(None, name, value).unwrap_err();
        assert_eq!(self.documents, before);
        refusal.to_string()
    }

    fn json(&self) -> Value {
        self.documents.read(&PLAN).unwrap().unwrap().to_json()
    }
}

#[test]
fn only_the_users_part_of_authorised_services_changes() {
    let profile = json!({ "waiting": true, "oir": true, "tir": { "mode": "permanent" } });
    let mut user = User::new(Form::Xml, profile);
    user.set(None, "waiting", "off").unwrap();
    user.set(None, "oir", "not-restricted").unwrap();
    assert_eq!(user.json()["waiting"], json!({ "active": false }));
    assert_eq!(user.json()["oir"]["default"], "not-restricted");

    assert!(user.refused("forward_busy", "+15550199").ends_with("diversion is not provisioned"));
    assert!(user.refused("bar_outgoing", "on").ends_with("barring is not provisioned"));
    assert!(user.refused("tir", "off").ends_with("is permanent"));
    for (name, value) in [
        ("waiting", "notify"),
        ("waiting", "none"),
        ("oip", "override"),
        ("oir", "permanent"),
        ("hold", "on"),
        ("completion_busy", "on"),
        ("operator_bar_incoming", "all"),
        ("barring_password", "1234"),
        ("ut_login", "me:long enough"),
    ] {
        assert_eq!(user.refused(name, value), "only the operator can change that", "{name}");
    }
}

#[test]
fn a_new_target_is_checked_and_an_old_one_stays() {
    let rules = json!([{ "when": "busy", "to": "+442079460000" }]);
    let barring = json!({ "outgoing": "international", "forwarding_registration": "premium-rate" });
    let profile = json!({ "diversion": { "rules": rules }, "operator_barring": barring });
    let mut user = User::new(Form::Json, profile);
    user.settings.forbidden_targets = vec!["+1555019".into(), "118".into()];
    for (target, why) in [
        ("555 0100", "own number"),
        ("sip:alice@example.net", "own number"),
        ("911", "emergency number"),
        ("urn:service:sos", "emergency number"),
        ("+442079460000", "bars it"),
        ("+19005550123", "bars it"),
        ("sip:+15550199@ims.example.net", "bars it"),
        ("11833", "bars it"),
        ("sip:%2331%23+19005550123@ims.example.net;user=phone", "starts with one"),
        ("tel:*21*5550188%23;phone-context=+1", "starts with one"),
    ] {
        assert!(user.refused("forward_always", target).ends_with(why), "{target}");
    }
    user.set(None, "forward_always", "+15550188").unwrap();
    user.set(None, "forward_busy", "off").unwrap();
}

#[test]
fn barring_takes_the_password_until_it_was_wrong_too_often() {
    let profile = json!({ "outgoing_barring": true, "access": { "barring_password": "1234" } });
    let mut user = User::new(Form::Xml, profile);
    assert_eq!(user.refused("bar_outgoing", "on"), "the barring password is required");
    // A right one starts the count anew.
    for _ in 0..2 {
        assert_eq!(user.set(Some("0000"), "bar_outgoing", "off"), Err(Refusal::WrongPassword));
        assert_eq!(user.set(Some("12345"), "bar_outgoing", "off"), Err(Refusal::WrongPassword));
        user.set(Some("1234"), "bar_outgoing", "on").unwrap();
    }
    let change = |new| move |profile: &mut Profile| set_password(profile, new);
    assert_eq!(user.edit(None, change("4321")), Err(Refusal::PasswordRequired));
    assert!(matches!(user.edit(Some("1234"), change("43")), Err(Refusal::UnfitPassword(_))));
    user.edit(Some("1234"), change("4321")).unwrap();

    let tries = ["1234", "1234", "1234", "4321"];
    let [wrong, locked] = [Refusal::WrongPassword, Refusal::PasswordLocked].map(Err);
    assert_eq!(
        tries.map(|password| user.set(Some(password), "bar_outgoing", "off")),
        [wrong.clone(), wrong, locked.clone(), locked]
    );
    assert_eq!(user.json()["outgoing_barring"]["rules"], json!([{ "id": "baoc" }]));

    let reset = |it: &mut Profile| it.apply_shortcuts(&[("barring_password", "7777")], &PLAN);
    user.documents.edit(&PLAN, reset).unwrap();
    user.set(Some("7777"), "bar_outgoing", "off").unwrap();
}

#[test]
fn the_binary_form_keeps_each_kinds_authorisation() {
    let profile = json!({ "diversion": { "rules": [{ "when": "busy", "to": "+15550199" }] } });
    let mut user = User::new(Form::Binary(ServiceBits::default()), profile);
    let refusal = user.refused("forward_always", "+15550198");
    assert_eq!(refusal, "this kind of diversion is not provisioned");
    user.set(None, "forward_busy", "none").unwrap();
    let erased = json!([{ "id": "cfb", "when": ["busy"], "active": false, "to": "" }]);
    assert_eq!(user.json()["diversion"]["rules"], erased);
    user.set(None, "forward_busy", "+15550198").unwrap();
}

#[test]
fn rules_are_limited_and_management_can_be_barred() {
    let rules = vec![json!({ "when": "roaming" }); 11];
    let mut user = User::new(Form::Json, json!({ "incoming_barring": { "rules": rules } }));
    user.settings.max_rules = 10;
    user.set(None, "bar_incoming_roaming", "off").unwrap();
    assert_eq!(user.refused("bar_anonymous", "on"), "a service may have at most 10 rules");

    let barred = json!({ "waiting": true, "operator_barring": { "service_management": true } });
    let refusal = User::new(Form::Xml, barred).refused("waiting", "off");
    assert_eq!(refusal, "the operator bars managing services");
}
