//! Our own document, for what TS 29.364 has no place for. It has its own Service-Indication.

use std::sync::Arc;

use super::names::OURS;
use super::node::{self, Element, flag, number, word};
use super::tree::Tree;
use super::{charging, closed_groups, merge, multiple, personal_network, tones};
use crate::numbering::Plan;
use crate::profile::words::Word;
use crate::profile::{
    Access, BarringPassword, Charging, ClosedGroups, Error, Login, Multiple, OperatorBarring,
    PersonalNetwork, Profile, Provision, RingingSignal, ToneChoice,
};

/// Raised only by a change that older servers would misread. Additions do not raise it: unknown
/// elements are passed over and kept.
const VERSION: u32 = 1;

const BARRING: &str = "operator-barring";
const COMPLETION: &str = "completion";
const ACCESS: &str = "access";

/// The part of a profile that this document holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Extension {
    barring: OperatorBarring,
    not_logged_in: Provision,
    queue: Option<u8>,
    completion_active: bool,
    access: Option<Box<Access>>,
    tone_choice: ToneChoice,
    ringing_signal: RingingSignal,
    multiple: Option<Arc<Multiple>>,
    charging: Charging,
    closed_groups: ClosedGroups,
    personal_network: PersonalNetwork,
}

impl Extension {
    /// The same, as keys of the JSON form.
    pub const KEYS: [&str; 11] = [
        "operator_barring",
        "completion_not_logged_in",
        "completion_queue",
        "completion_active",
        "access",
        "alerting_tone_choice",
        "ringing_signal",
        "multiple_profiles",
        "charging",
        "closed_groups",
        "personal_network",
    ];

    pub fn of(profile: &Profile) -> Self {
        Self {
            barring: profile.operator_barring,
            not_logged_in: profile.completion_not_logged_in,
            queue: profile.completion_queue,
            completion_active: profile.completion_active,
            access: profile.access.clone(),
            tone_choice: profile.rare.tone_choice.clone(),
            ringing_signal: profile.rare.ringing_signal.clone(),
            multiple: profile.rare.multiple_profiles.clone(),
            charging: profile.rare.charging.clone(),
            closed_groups: profile.rare.closed_groups.clone(),
            personal_network: profile.rare.personal_network.clone(),
        }
    }

    pub fn apply(self, profile: &mut Profile) {
        profile.operator_barring = self.barring;
        profile.completion_not_logged_in = self.not_logged_in;
        profile.completion_queue = self.queue;
        profile.completion_active = self.completion_active;
        profile.access = self.access;
        profile.rare.tone_choice = self.tone_choice;
        profile.rare.ringing_signal = self.ringing_signal;
        profile.rare.multiple_profiles = self.multiple;
        profile.rare.charging = self.charging;
        profile.rare.closed_groups = self.closed_groups;
        profile.rare.personal_network = self.personal_network;
    }

    /// The first of [`Self::KEYS`] that says anything.
    pub fn first_key(&self) -> Option<&'static str> {
        let said = [
            !self.barring.is_empty(),
            self.not_logged_in != Provision::NONE,
            self.queue.is_some(),
            !self.completion_active,
            self.access.is_some(),
            self.tone_choice != ToneChoice::default(),
            self.ringing_signal != RingingSignal::default(),
            self.multiple.is_some(),
            self.charging != Charging::default(),
            self.closed_groups != ClosedGroups::default(),
            self.personal_network != PersonalNetwork::default(),
        ];
        said.into_iter().zip(Self::KEYS).find_map(|(said, key)| said.then_some(key))
    }
}

pub fn read(text: &str, plan: &Plan) -> Result<Extension, Error> {
    extension(node::parse(text)?.root_element(), plan)
}

/// The document as we keep it: checked, and without its declaration.
pub fn adopt(text: &str, plan: &Plan) -> Result<String, Error> {
    read(text, plan)?;
    Ok(node::without_declaration(text).trim().into())
}

pub(super) fn check_root(root: roxmltree::Node<'_, '_>) -> Result<(), Error> {
    if !root.has_tag_name((OURS, "extension")) {
        return Err(Element(root).error(format!("expected <extension> in the namespace {OURS}")));
    }
    let version: u32 = Element(root).required_attribute("version")?.parse(str::parse)?;
    if version != VERSION {
        let problem = format!("version {version} is not known to this server, which has {VERSION}");
        return Err(Element(root).error(problem));
    }
    Ok(())
}

pub(super) fn extension(root: roxmltree::Node<'_, '_>, plan: &Plan) -> Result<Extension, Error> {
    check_root(root)?;
    let child =
        |name| node::only(root.children().filter(|it| it.has_tag_name((OURS, name))).map(Element));
    let completion = child(COMPLETION)?;
    let attribute = |name| completion.as_ref().and_then(|element| element.attribute(name));
    let size =
        |text: &str| text.parse().ok().filter(|size| *size <= 5).ok_or("must be from 0 to 5");
    Ok(Extension {
        barring: child(BARRING)?.map(barring).transpose()?.unwrap_or_default(),
        not_logged_in: Provision {
            authorised: flag(attribute("not-logged-in-authorised"), false)?,
            active: flag(attribute("not-logged-in-active"), false)?,
        },
        queue: attribute("queue").map(|queue| queue.parse(size)).transpose()?,
        completion_active: flag(attribute("active"), true)?,
        access: child(ACCESS)?.map(access).transpose()?.and_then(Access::boxed),
        tone_choice: child(tones::CHOICE)?.map(tones::read_choice).transpose()?.unwrap_or_default(),
        ringing_signal: child(tones::SIGNAL)?
            .map(tones::read_signal)
            .transpose()?
            .unwrap_or_default(),
        multiple: child(multiple::ELEMENT)?.map_or(Ok(None), |it| multiple::read(it, plan))?,
        charging: child(charging::NAME)?.map(charging::read).transpose()?.unwrap_or_default(),
        personal_network: child(personal_network::NAME)?
            .map(|it| personal_network::read(it, plan))
            .transpose()?
            .unwrap_or_default(),
        closed_groups: child(closed_groups::NAME)?
            .map(closed_groups::read)
            .transpose()?
            .unwrap_or_default(),
    })
}

fn access(element: Element<'_>) -> Result<Access, Error> {
    let (password, login) = (element.attribute("barring-password"), element.attribute("ut-login"));
    Ok(Access {
        barring_password: password.map(|it| it.parse(BarringPassword::from_stored)).transpose()?,
        wrong_passwords: number(element.attribute("wrong-passwords"), 0..=u8::MAX)?.unwrap_or(0),
        ut_login: login.map(|it| it.parse(Login::from_stored)).transpose()?,
    })
}

fn barring(element: Element<'_>) -> Result<OperatorBarring, Error> {
    let specific =
        |number: u8| flag(element.attribute(&format!("operator-specific-{number}")), false);
    Ok(OperatorBarring {
        outgoing: word(element.attribute("outgoing"))?,
        incoming: word(element.attribute("incoming"))?,
        roaming: word(element.attribute("roaming"))?,
        premium_rate_information: word(element.attribute("premium-rate-information"))?,
        premium_rate_entertainment: word(element.attribute("premium-rate-entertainment"))?,
        operator_specific: [specific(1)?, specific(2)?, specific(3)?, specific(4)?],
        forwarding_registration: word(element.attribute("forwarding-registration"))?,
        transfer: word(element.attribute("transfer"))?,
        service_management: flag(element.attribute("service-management"), false)?,
    })
}

pub(super) fn root() -> Tree {
    Tree::new(OURS, "extension").attribute("version", VERSION)
}

pub(super) fn tree(extension: &Extension) -> Result<Tree, Error> {
    let Extension { barring, not_logged_in, queue, completion_active, access, .. } = extension;
    let specific = barring.operator_specific.map(|barred| barred.then_some("true"));
    let categories = [
        ("outgoing", barring.outgoing.map(Word::word)),
        ("incoming", barring.incoming.map(Word::word)),
        ("roaming", barring.roaming.map(Word::word)),
        ("premium-rate-information", barring.premium_rate_information.map(Word::word)),
        ("premium-rate-entertainment", barring.premium_rate_entertainment.map(Word::word)),
        ("operator-specific-1", specific[0]),
        ("operator-specific-2", specific[1]),
        ("operator-specific-3", specific[2]),
        ("operator-specific-4", specific[3]),
        ("forwarding-registration", barring.forwarding_registration.map(Word::word)),
        ("transfer", barring.transfer.map(Word::word)),
        ("service-management", barring.service_management.then_some("true")),
    ];
    let queue = queue.map(|size| size.to_string());
    let completion = [
        ("not-logged-in-authorised", not_logged_in.authorised.then_some("true")),
        ("not-logged-in-active", not_logged_in.active.then_some("true")),
        ("active", (!completion_active).then_some("false")),
        ("queue", queue.as_deref()),
    ];
    let access = access.as_ref().map(|access| {
        let password = access.barring_password.as_ref().map(BarringPassword::stored);
        let wrong = (access.wrong_passwords > 0).then(|| access.wrong_passwords.to_string());
        let login = access.ut_login.as_ref().map(Login::stored);
        let names = ["barring-password", "wrong-passwords", "ut-login"];
        let values = [password.as_deref(), wrong.as_deref(), login.as_deref()];
        element(ACCESS, &names.into_iter().zip(values).collect::<Vec<_>>())
    });
    Ok(root()
        .child(element(BARRING, &categories))
        .child(element(COMPLETION, &completion))
        .children(access)
        .children(tones::write_choice(&extension.tone_choice))
        .children(tones::write_signal(&extension.ringing_signal))
        .children(extension.multiple.as_deref().map(multiple::tree).transpose()?)
        .children(personal_network::write(&extension.personal_network))
        .children(charging::write(&extension.charging))
        .children(closed_groups::write(&extension.closed_groups)))
}

pub fn element(name: &'static str, attributes: &[(&'static str, Option<&str>)]) -> Tree {
    let set = attributes.iter().filter_map(|&(name, value)| Some((name, value?)));
    set.fold(Tree::new(OURS, name), |tree, (name, value)| tree.attribute(name, value))
}

/// The document changed to say `new`, or `None` if there is nothing left for it to say.
pub fn update(text: Option<&str>, new: &Extension, plan: &Plan) -> Result<Option<String>, Error> {
    let is_empty = new.first_key().is_none();
    let Some(text) = text else {
        return (!is_empty).then(|| Ok(tree(new)?.to_document())).transpose();
    };
    let document = node::parse(text)?;
    let (root, old) = (document.root_element(), tree(&extension(document.root_element(), plan)?)?);
    if is_empty && text.trim() == old.to_document() {
        return Ok(None);
    }
    Ok(Some(merge::document(root, &old, &tree(new)?, plan)))
}
