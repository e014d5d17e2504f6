//! Everyday settings, each one word or number: the flags of `subscriber set`, the columns of a CSV
//! file, and the keys of a PATCH. Setting one leaves the rest of the profile as it is.

mod charging;
mod closed_groups;
pub mod control;
mod groups;
mod multiple;
mod personal_network;
mod rules;
mod spare;
mod tones;

use super::diversion::USER_NO_REPLY_TIMER;
use super::words::Word;
use super::{
    Access, Address, BarringPassword, Condition, DefaultBehaviour, Login, Mode, Presentation,
    Profile, Provision, Restriction, quoted,
};
use crate::numbering::Plan;

pub struct Shortcut {
    pub name: &'static str,
    /// What it takes, for help texts.
    pub values: &'static str,
    pub help: &'static str,
    /// `None` where the profile has nothing of it.
    pub get: fn(&Profile) -> Option<String>,
    pub set: fn(&mut Profile, &str, &Plan) -> Result<(), String>,
}

const SWITCH: &str = "on|off|none";

macro_rules! forwarding {
    ($name:literal, $kind:literal, $help:literal) => {
        Shortcut {
            name: $name,
            values: "NUMBER|on|off|none",
            help: $help,
            get: |profile| rules::forwarding(&profile.diversion, $kind),
            set: |profile, value, plan| {
                rules::set_forwarding(&mut profile.diversion, $kind, value, plan)
            },
        }
    };
}

macro_rules! barring {
    ($name:literal, $service:ident, $id:literal, [$($condition:ident)?], $help:literal) => {
        Shortcut {
            name: $name,
            values: SWITCH,
            help: $help,
            get: |profile| rules::barring(&profile.$service, &[$(Condition::$condition)?]),
            set: |profile, value, _| {
                rules::set_barring(&mut profile.$service, $id, &[$(Condition::$condition)?], value)
            },
        }
    };
}

macro_rules! block_list {
    ($name:literal, $service:ident, $id:literal, $help:literal) => {
        Shortcut {
            name: $name,
            values: "NUMBER,...|on|off|none",
            help: $help,
            get: |profile| rules::block_list(&profile.$service, $id),
            set: |profile, value, plan| {
                rules::set_block_list(&mut profile.$service, $id, value, plan)
            },
        }
    };
}

macro_rules! service {
    ($service:ident, $values:expr, $get:ident, $set:ident, $help:literal) => {
        Shortcut {
            name: stringify!($service),
            values: $values,
            help: $help,
            get: |profile| $get(profile.$service),
            set: |profile, value, _| $set(&mut profile.$service, value),
        }
    };
    ($service:ident, $help:literal) => {
        service!($service, "on|off", granted, set_granted, $help)
    };
}

macro_rules! operator_barring {
    ($name:literal, $category:ident, $values:literal, $help:literal) => {
        Shortcut {
            name: $name,
            values: $values,
            help: $help,
            get: |profile| profile.operator_barring.$category.map(|it| it.word().into()),
            set: |profile, value, _| set_category(&mut profile.operator_barring.$category, value),
        }
    };
}

macro_rules! profile_numbers {
    ($id:literal) => {
        Shortcut {
            name: concat!("profile_", $id),
            values: "NUMBER,...|none",
            help: concat!("The numbers of the subscriber's profile ", $id, " (MSP)"),
            get: multiple::numbers::<$id>,
            set: multiple::set_numbers::<$id>,
        }
    };
}

const PRESENTATION: &str = "on|override|off|none";
const RESTRICTION: &str = "permanent|restricted|not-restricted|on|off|none";
const ADVICE: [&str; 3] = ["setup", "during", "end"];

/// In the order in which they are applied.
pub const SHORTCUTS: &[Shortcut] = &[
    forwarding!("forward_always", 0, "Forward every call (CFU)"),
    forwarding!("forward_busy", 1, "Forward when busy (CFB)"),
    forwarding!("forward_no_reply", 2, "Forward when not answered (CFNR)"),
    forwarding!("forward_not_reachable", 3, "Forward when not reachable (CFNRc)"),
    forwarding!("forward_not_logged_in", 4, "Forward when not registered (CFNL)"),
    Shortcut {
        name: "no_reply_timer",
        values: "SECONDS|none",
        help: "How long to ring before forwarding, 5 to 180",
        get: |profile| profile.diversion.no_reply_timer.map(|seconds| seconds.to_string()),
        set: set_no_reply_timer,
    },
    Shortcut {
        name: "deflection",
        values: "on|off",
        help: "Let the phone deflect calls (CD); it comes with any forwarding",
        get: |profile| (!profile.diversion.deflection.allowed).then(|| "off".into()),
        set: |profile, value, _| rules::set_deflection(&mut profile.diversion, switch(value)?),
    },
    barring!("bar_incoming", incoming_barring, "baic", [], "Bar all incoming calls"),
    barring!(
        "bar_anonymous",
        incoming_barring,
        "acr",
        [Anonymous],
        "Reject anonymous callers (ACR)"
    ),
    barring!(
        "bar_incoming_roaming",
        incoming_barring,
        "bic-roam",
        [Roaming],
        "Bar incoming calls while roaming"
    ),
    block_list!("block_callers", incoming_barring, "blocked-callers", "Bar calls from these"),
    barring!("bar_outgoing", outgoing_barring, "baoc", [], "Bar all outgoing calls"),
    barring!(
        "bar_international",
        outgoing_barring,
        "boic",
        [International],
        "Bar international calls"
    ),
    barring!(
        "bar_international_except_home",
        outgoing_barring,
        "boic-exhc",
        [InternationalExceptHome],
        "Bar international calls, except to the home country"
    ),
    block_list!(
        "block_destinations",
        outgoing_barring,
        "blocked-destinations",
        "Bar calls to these"
    ),
    service!(oip, PRESENTATION, presentation, set_presentation, "Show the caller's identity"),
    service!(oir, RESTRICTION, restriction, set_restriction, "Withhold own identity when calling"),
    service!(tip, PRESENTATION, presentation, set_presentation, "Show who answers"),
    service!(
        tir,
        RESTRICTION,
        restriction,
        set_restriction,
        "Withhold own identity when answering"
    ),
    Shortcut {
        name: "waiting",
        values: "on|notify|off|none",
        help: "Communication waiting; with notify, the caller is told",
        get: |profile| {
            described(profile.waiting.provision, profile.waiting.notify_caller, "notify")
        },
        set: |profile, value, _| {
            let waiting = &mut profile.waiting;
            set_with_option(&mut waiting.provision, &mut waiting.notify_caller, "notify", value)
        },
    },
    Shortcut {
        name: "hold",
        values: "on|off",
        help: "Communication hold; a new profile has it",
        get: |profile| (!profile.hold.runs()).then(|| "off".into()),
        set: |profile, value, _| set_granted(&mut profile.hold, value),
    },
    Shortcut {
        name: "malicious_identification",
        values: "permanent|temporary|off",
        help: "Malicious communication identification (MCID)",
        get: |profile| {
            let service = profile.malicious_identification;
            service.provision.runs().then(|| service.mode.word().into())
        },
        set: set_malicious_identification,
    },
    service!(completion_busy, "Completion of calls to a busy subscriber (CCBS)"),
    service!(completion_no_reply, "Completion of calls on no reply (CCNR)"),
    service!(completion_not_logged_in, "Completion of calls to a user who is not logged in (CCNL)"),
    Shortcut {
        name: "completion_queue",
        values: "0|1|2|3|4|5|none",
        help: "How many callers may wait for this user; with none, as the server says",
        get: |profile| profile.completion_queue.map(|size| size.to_string()),
        set: set_completion_queue,
    },
    service!(message_waiting, "Message waiting indication"),
    service!(conference, "Conference and three-party calls"),
    service!(transfer, "Explicit communication transfer"),
    tones::ALERTING,
    tones::OUTGOING,
    tones::INCOMING,
    Shortcut {
        name: "advice_of_charge",
        values: "setup,during,end|off",
        help: "When to advise of charges",
        get: |profile| {
            let kinds = ADVICE.into_iter().zip(profile.advice_of_charge.services);
            joined(kinds.filter(|(_, advice)| advice.provision.runs()).map(|(kind, _)| kind))
        },
        set: |profile, value, _| {
            let services = profile.advice_of_charge.services.iter_mut();
            services
                .zip(chosen(ADVICE, value)?)
                .for_each(|(it, on)| it.provision = Provision::both(on));
            Ok(())
        },
    },
    charging::TARIFF,
    charging::SPENDING_LIMIT,
    closed_groups::GROUPS,
    closed_groups::ACCESS,
    personal_network::MEMBERS,
    personal_network::REDIRECT,
    personal_network::ALLOW,
    personal_network::CONTROLLER,
    personal_network::SERVICE,
    groups::PILOT,
    groups::MEMBER,
    operator_barring!(
        "operator_bar_outgoing",
        outgoing,
        "all|international|international-except-home|abroad|off",
        "Operator barring of outgoing calls"
    ),
    operator_barring!(
        "operator_bar_incoming",
        incoming,
        "all|abroad|off",
        "Operator barring of incoming calls"
    ),
    operator_barring!(
        "operator_bar_roaming",
        roaming,
        "all|abroad|off",
        "Operator barring of calls while roaming"
    ),
    operator_barring!(
        "operator_bar_premium_information",
        premium_rate_information,
        "all|abroad|off",
        "Operator barring of premium-rate information"
    ),
    operator_barring!(
        "operator_bar_premium_entertainment",
        premium_rate_entertainment,
        "all|abroad|off",
        "Operator barring of premium-rate entertainment"
    ),
    Shortcut {
        name: "operator_bar_lists",
        values: "1,2,3,4|off",
        help: "Operator-specific barring types",
        get: |profile| {
            let types =
                ["1", "2", "3", "4"].into_iter().zip(profile.operator_barring.operator_specific);
            joined(types.filter(|(_, barred)| *barred).map(|(number, _)| number))
        },
        set: |profile, value, _| {
            profile.operator_barring.operator_specific = chosen(["1", "2", "3", "4"], value)?;
            Ok(())
        },
    },
    operator_barring!(
        "operator_bar_forwarding",
        forwarding_registration,
        "all|international|premium-rate|international-or-premium-rate|off",
        "Operator barring of new forwarding targets"
    ),
    operator_barring!(
        "operator_bar_transfer",
        transfer,
        "all|international|premium-rate|international-or-premium-rate|off",
        "Operator barring of transfer"
    ),
    Shortcut {
        name: "operator_bar_management",
        values: "on|off",
        help: "Operator barring of Ut and dial codes",
        get: |profile| profile.operator_barring.service_management.then(|| "on".into()),
        set: |profile, value, _| {
            profile.operator_barring.service_management = switch(value)? == Switch::On;
            Ok(())
        },
    },
    Shortcut {
        name: "barring_password",
        values: "DIGITS|none",
        help: "Four digits that the user must give to change barring; lifts a lock-out",
        get: |profile| profile.barring_password().map(BarringPassword::stored),
        set: |profile, value, _| {
            let barring_password = secret(value, BarringPassword::parse)?;
            set_access(profile, |old| Access { barring_password, wrong_passwords: 0, ..old })
        },
    },
    Shortcut {
        name: "ut_login",
        values: "NAME:PASSWORD|none",
        help: "The user's login for HTTP Digest on Ut",
        get: |profile| profile.access.as_ref()?.ut_login.as_ref().map(Login::stored),
        set: |profile, value, plan| {
            let ut_login = secret(value, |text| Login::parse(text, plan.domain()))?;
            set_access(profile, |old| Access { ut_login, ..old })
        },
    },
    // Last, since a new profile starts with the services as they then are.
    Shortcut {
        name: "default_profile",
        values: "1|2|3|4",
        help: "Which profile the subscriber's basic number is; at first, 1",
        get: multiple::default,
        set: multiple::set_default,
    },
    profile_numbers!(1),
    profile_numbers!(2),
    profile_numbers!(3),
    profile_numbers!(4),
    Shortcut {
        name: "per_profile",
        values: "SERVICE,...|all|none",
        help: "What each profile has of its own; at first oir, diversion and both barrings",
        get: multiple::per_profile,
        set: multiple::set_per_profile,
    },
    Shortcut {
        name: "registered_profile",
        values: "1|2|3|4",
        help: "The profile of outgoing calls that select none",
        get: multiple::registered,
        set: multiple::set_registered,
    },
];

impl Profile {
    pub fn apply_shortcuts(
        &mut self,
        values: &[(&str, impl AsRef<str>)],
        plan: &Plan,
    ) -> Result<(), super::Error> {
        let had_profiles = self.multiple().is_some();
        for shortcut in SHORTCUTS {
            if let Some((_, value)) = values.iter().find(|(name, _)| *name == shortcut.name) {
                (shortcut.set)(self, value.as_ref().trim(), plan)
                    .map_err(|problem| super::Error::invalid(shortcut.name, problem))?;
            }
        }
        multiple::conclude(self, had_profiles)
    }

    /// The shortcuts that come closest to this profile. They may not say all of it.
    pub fn shortcuts(&self) -> Vec<(&'static str, String)> {
        SHORTCUTS.iter().filter_map(|it| Some((it.name, (it.get)(self)?))).collect()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Switch {
    On,
    /// Deactivate, and keep the details.
    Off,
    /// Withdraw.
    None,
}

/// Spreadsheets turn "true" into the word of their own language.
fn switch(value: &str) -> Result<Switch, String> {
    let is = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(value));
    if is(&["on", "yes", "y", "true", "1"]) {
        Ok(Switch::On)
    } else if is(&["off", "no", "n", "false", "0"]) {
        Ok(Switch::Off)
    } else if is(&["none"]) {
        Ok(Switch::None)
    } else {
        Err(expected(value, SWITCH))
    }
}

fn expected(value: &str, choices: &str) -> String {
    format!("{} is not one of {}", quoted(value), choices.replace('|', ", "))
}

impl Switch {
    fn apply(self, provision: &mut Provision) {
        *provision = match self {
            Self::On => Provision::ACTIVE,
            Self::Off => Provision { active: false, ..*provision },
            Self::None => Provision::NONE,
        };
    }
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', '|', '\n']).map(str::trim).filter(|item| !item.is_empty())
}

fn addresses(list: &str, plan: &Plan) -> Result<Vec<Address>, String> {
    let parse = |item| Address::parse(item, plan).map_err(|error| error.to_string());
    let addresses = items(list).map(parse).collect::<Result<Vec<_>, _>>()?;
    if addresses.is_empty() {
        Err("the list is empty; say none to remove it".into())
    } else {
        Ok(addresses)
    }
}

fn joined<'a>(items: impl Iterator<Item = &'a str>) -> Option<String> {
    Some(items.collect::<Vec<_>>().join(", ")).filter(|list| !list.is_empty())
}

/// Which of `choices` are in the list.
fn chosen<const N: usize>(choices: [&str; N], list: &str) -> Result<[bool; N], String> {
    let is_known = |item: &str| choices.iter().any(|choice| choice.eq_ignore_ascii_case(item));
    match (items(list).find(|item| !is_known(item)), switch(list)) {
        (None, _) => {
            Ok(choices.map(|choice| items(list).any(|it| it.eq_ignore_ascii_case(choice))))
        }
        (_, Ok(Switch::Off | Switch::None)) => Ok([false; N]),
        (Some(item), _) => Err(expected(item, &format!("{}|off", choices.join("|")))),
    }
}

fn granted(provision: Provision) -> Option<String> {
    provision.runs().then(|| "on".into())
}

/// For the services that the user has no switch for.
fn set_granted(provision: &mut Provision, value: &str) -> Result<(), String> {
    *provision = Provision::both(switch(value)? == Switch::On);
    Ok(())
}

fn described(provision: Provision, option: bool, word: &str) -> Option<String> {
    let running = if option { word } else { "on" };
    provision.authorised.then(|| if provision.active { running } else { "off" }.into())
}

fn set_with_option(
    provision: &mut Provision,
    option: &mut bool,
    word: &str,
    value: &str,
) -> Result<(), String> {
    let wanted = value.eq_ignore_ascii_case(word);
    let switch = if wanted { Ok(Switch::On) } else { switch(value) };
    let switch = switch.map_err(|_| expected(value, &format!("on|{word}|off|none")))?;
    switch.apply(provision);
    *option = wanted || *option && switch == Switch::Off;
    Ok(())
}

/// Every subscriber has these unless told otherwise, so it is their absence that is worth a word.
fn presentation(service: Presentation) -> Option<String> {
    let word = described(service.provision, service.overrides, "override");
    Some(word.unwrap_or_else(|| "none".into())).filter(|word| word != "on")
}

fn set_presentation(service: &mut Presentation, value: &str) -> Result<(), String> {
    set_with_option(&mut service.provision, &mut service.overrides, "override", value)
}

fn restriction(service: Restriction) -> Option<String> {
    let word = match service.mode {
        Mode::Permanent => Mode::Permanent.word(),
        Mode::Temporary => service.default_behaviour.word(),
    };
    described(service.provision, true, word)
}

fn set_restriction(service: &mut Restriction, value: &str) -> Result<(), String> {
    let provision = Provision::ACTIVE;
    if let Some(default_behaviour) = DefaultBehaviour::from_word(value) {
        *service = Restriction { provision, mode: Mode::Temporary, default_behaviour, ..*service };
    } else if let Some(mode) = Mode::from_word(value) {
        *service = Restriction { provision, mode, ..*service };
    } else {
        match switch(value).map_err(|_| expected(value, RESTRICTION))? {
            Switch::None => *service = Restriction::default(),
            other => other.apply(&mut service.provision),
        }
    }
    Ok(())
}

fn set_no_reply_timer(profile: &mut Profile, value: &str, _: &Plan) -> Result<(), String> {
    // A spreadsheet may have given the number decimals or an exponent.
    let number = value.trim_end_matches(['s', ' ']).parse::<f64>().ok();
    let seconds = number.filter(|number| number.fract() == 0.0).map(|number| number as u8);
    profile.diversion.no_reply_timer = match (seconds, switch(value)) {
        (Some(seconds), _) if USER_NO_REPLY_TIMER.contains(&seconds) => Some(seconds),
        (None, Ok(Switch::Off | Switch::None)) => None,
        _ => return Err(format!("{} is not from 5 to 180 seconds, or none", quoted(value))),
    };
    Ok(())
}

fn set_completion_queue(profile: &mut Profile, value: &str, _: &Plan) -> Result<(), String> {
    // A spreadsheet may have given the number decimals.
    let size = (0..=5u8).find(|size| value.parse() == Ok(f64::from(*size)));
    if size.is_none() && !matches!(switch(value), Ok(Switch::None)) {
        return Err(format!("{} is not from 0 to 5, or none", quoted(value)));
    }
    profile.completion_queue = size;
    Ok(())
}

fn set_malicious_identification(
    profile: &mut Profile,
    value: &str,
    _: &Plan,
) -> Result<(), String> {
    let service = &mut profile.malicious_identification;
    match (Mode::from_word(value), switch(value)) {
        (Some(mode), _) => (service.provision, service.mode) = (Provision::ACTIVE, mode),
        (None, Ok(Switch::On)) => service.provision = Provision::ACTIVE,
        (None, Ok(_)) => *service = Default::default(),
        (None, Err(_)) => return Err(expected(value, "permanent|temporary|off")),
    }
    Ok(())
}

/// Only `none` removes one: the 0 that a spreadsheet makes of 0000 must not.
fn secret<T>(
    value: &str,
    parse: impl Fn(&str) -> Result<T, &'static str>,
) -> Result<Option<T>, &'static str> {
    (!value.eq_ignore_ascii_case("none")).then(|| parse(value)).transpose()
}

fn set_access(profile: &mut Profile, change: impl FnOnce(Access) -> Access) -> Result<(), String> {
    profile.access = change(*profile.access.take().unwrap_or_default()).boxed();
    Ok(())
}

fn set_category<T: Word>(category: &mut Option<T>, value: &str) -> Result<(), String> {
    *category = match (T::from_word(value), switch(value)) {
        (Some(word), _) => Some(word),
        (None, Ok(Switch::Off | Switch::None)) => None,
        _ => return Err(expected(value, &format!("{}|off", T::choices(T::word)))),
    };
    Ok(())
}
