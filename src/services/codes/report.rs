//! The result of a code: as a final response, as text, and as prompts.

use std::fmt::Write;
use std::time::Duration;

use super::super::completion::Side;
use super::super::{Context, diversion};
use super::table::Subject;
use crate::media::Prompt;
use crate::numbering::Identity;
use crate::profile::control::{Denial, Forwarding, Programme, Scope, Simple};
use crate::profile::{Multiple, Profile};

/// A code that worked is no call either, so it too ends in a failure. This one tells every hop and
/// the phone not to try again or elsewhere (RFC 3261 21.6). No denial has it.
pub const DONE: u16 = 603;

#[derive(Debug)]
pub struct Report {
    pub status: u16,
    pub phrase: &'static str,
    pub text: String,
    /// The first gives the gist by itself.
    pub prompts: Vec<Prompt>,
    pub retry_after: Option<Duration>,
}

impl Report {
    pub fn done(phrase: &'static str, prompt: Prompt, text: &str) -> Self {
        Self { status: DONE, phrase, text: text.into(), prompts: vec![prompt], retry_after: None }
    }

    pub fn switched(service: &str, on: bool) -> Self {
        match on {
            true => Self::done("Service On", Prompt::CodeOn, &format!("{service} is on.")),
            false => Self::done("Service Off", Prompt::CodeOff, &format!("{service} is off.")),
        }
    }

    /// Never 408 or 5xx, on which an S-CSCF may send the code on as a call, password and all.
    pub fn denied(denial: Denial) -> Self {
        use Prompt::*;
        let (status, phrase, prompt) = match denial {
            Denial::Invalid(phrase) => (400, phrase, CodeInvalid),
            Denial::NoTarget => (484, "Number Needed", CodeNoNumber),
            Denial::NotAuthorised => (403, "Service Not Provisioned", CodeNotAllowed),
            Denial::NoProfile => (403, "Profile Not Provisioned", CodeNotAllowed),
            Denial::ManagementBarred => (403, "Service Management Barred", CodeNotAllowed),
            Denial::Permanent => (403, "Service Is Permanent", CodeNotAllowed),
            Denial::WiderRule => (403, "Service Is On For All Basic Services", CodeNotAllowed),
            Denial::Target => (403, "Number Not Allowed", CodeNotAllowed),
            Denial::CannotKeep => (403, "Setting Cannot Be Stored", CodeNotAllowed),
            Denial::PasswordRequired => (403, "Password Needed", CodeWrongPassword),
            Denial::WrongPassword => (403, "Wrong Password", CodeWrongPassword),
            Denial::PasswordLocked => (403, "Password Blocked", CodeBlocked),
            Denial::TooFrequent(_) => (480, "Too Many Changes", CodeTryLater),
            Denial::Unavailable => (480, "Settings Unavailable", CodeTryLater),
            Denial::Unconfirmed => (480, "Change Not Confirmed", CodeTryLater),
        };
        let mut text = phrase.to_lowercase();
        text[..1].make_ascii_uppercase();
        text += if prompt == CodeTryLater { ". Please try later." } else { "." };
        let retry_after = if let Denial::TooFrequent(wait) = denial { Some(wait) } else { None };
        Self { status, phrase, text, prompts: vec![prompt], retry_after }
    }

    /// How the subject stands in this profile.
    pub fn of(cx: &Context<'_>, subject: Subject, scope: Scope, profile: &Profile) -> Self {
        match subject {
            Subject::Forwarding(services) => Self::forwarding(cx, services, scope, profile),
            Subject::Barring(programmes) => Self::barring(programmes, scope, profile),
            Subject::Simple(service) => Self::switched(name(service), service.is_on(profile)),
            Subject::Tone(service) => {
                super::tones::report(service, profile, &cx.around.media.tones)
            }
            Subject::Groups => {
                let code = cx.state.setup().code.as_ref().map(|pending| &pending.code);
                super::groups::report(code, profile, cx.around.plan)
            }
            Subject::Completion => Self::completion(cx),
            Subject::Profiles => {
                profile.multiple().map_or(Self::denied(Denial::NotAuthorised), Self::profiles)
            }
            Subject::MaliciousCall => Self::switched("Malicious call identification", true),
            Subject::Password | Subject::Menu => {
                Self::done("Password Changed", Prompt::CodePasswordChanged, "Password changed.")
            }
        }
    }

    fn forwarding(cx: &Context<'_>, services: &[Forwarding], scope: Scope, of: &Profile) -> Self {
        // A number is read out once, however many kinds of call go to it.
        let mut targets: Vec<(Identity, Vec<(Forwarding, Scope)>)> = Vec::new();
        for &service in services {
            for (scope, target) in service.targets(&of.diversion, scope) {
                let target = target.identity(cx.around.plan);
                match targets.iter_mut().find(|(known, _)| *known == target) {
                    Some((_, kinds)) => kinds.push((service, scope)),
                    None => targets.push((target, vec![(service, scope)])),
                }
            }
        }
        let mut report = Self::switched("Forwarding", !targets.is_empty());
        for (target, kinds) in targets {
            for (at, (service, scope)) in kinds.into_iter().enumerate() {
                let (name, prompt) = match service {
                    Forwarding::Always => ("All calls", Prompt::Always),
                    Forwarding::Busy => ("Busy", Prompt::Busy),
                    Forwarding::NoReply => ("No reply", Prompt::NoReply),
                    Forwarding::NotReachable => ("Not reachable", Prompt::NotReachable),
                };
                report.text.extend([if at == 0 { "\n" } else { ", " }, name]);
                report.prompts.push(prompt);
                report.add_scope(scope);
                if service == Forwarding::NoReply {
                    report.add_time(diversion::no_reply_time(cx, &of.diversion).as_secs());
                }
            }
            report.text += ": ";
            report.add_number(&target);
        }
        report
    }

    fn barring(programmes: &[Programme], scope: Scope, profile: &Profile) -> Self {
        use Prompt::{ExceptHome, Incoming, International, Outgoing, Roaming};
        let barred = || programmes.iter().filter_map(|it| Some((it, it.bars(profile, scope)?)));
        let mut report = Self::switched("Barring", barred().next().is_some());
        for (programme, scope) in barred() {
            let (name, prompts): (_, &[_]) = match programme {
                Programme::Outgoing => ("Outgoing", &[Outgoing]),
                Programme::International => ("International", &[International]),
                Programme::InternationalExceptHome => {
                    ("International except home", &[International, ExceptHome])
                }
                Programme::Incoming => ("Incoming", &[Incoming]),
                Programme::IncomingRoaming => ("Incoming when roaming", &[Incoming, Roaming]),
            };
            report.text.extend(["\n", name]);
            report.prompts.extend(prompts);
            report.add_scope(scope);
        }
        report
    }

    /// TS 24.642 4.5.3.
    fn completion(cx: &Context<'_>) -> Self {
        let queues = cx.around.presence.queues(&cx.state.served);
        let requests = || queues.iter().flat_map(|queues| queues.on(Side::Caller));
        let mut report = Self::switched("Call back", requests().next().is_some());
        for (place, callee) in (1..).zip(requests().filter_map(|request| request.party.first())) {
            let _ = write!(report.text, "\n{place}: ");
            report.add_number(callee);
        }
        report
    }

    /// TS 23.097 7.2 and 7.3. Only the registered profile is spoken.
    fn profiles(multiple: &Multiple) -> Self {
        let text = format!("Profile {} is registered.", multiple.registered);
        let mut report = Self::done("Profile Registered", Prompt::CodeOn, &text);
        report.prompts.extend(Prompt::for_key(char::from(b'0' + multiple.registered)));
        for profile in &multiple.profiles {
            let number = profile.numbers.first().map(Identity::short).unwrap_or_default();
            let status = if profile.id == multiple.default { " (default)" } else { "" };
            // A long address must not push the last profile out of a USSD string.
            let _ = write!(report.text, "\n{}: {number:.32}{status}", profile.id);
        }
        report
    }

    fn add_scope(&mut self, scope: Scope) {
        self.text += ["", " (voice)", " (video)", " (messages)"][scope as usize];
        self.prompts.extend((scope == Scope::Video).then_some(Prompt::Video));
    }

    /// The steps of five that phones offer have words. Any other time is read digit by digit.
    fn add_time(&mut self, seconds: u64) {
        let _ = write!(self.text, " after {seconds} s");
        self.prompts.push(Prompt::After);
        match seconds {
            10 => self.prompts.push(Prompt::Ten),
            15 => self.prompts.push(Prompt::Fifteen),
            20 => self.prompts.push(Prompt::Twenty),
            25 => self.prompts.extend([Prompt::Twenty, Prompt::Five]),
            30 => self.prompts.push(Prompt::Thirty),
            _ => self.prompts.extend(seconds.to_string().chars().filter_map(Prompt::for_key)),
        }
        self.prompts.push(Prompt::Seconds);
    }

    /// An address that is no number is written, but cannot be spoken.
    pub fn add_number(&mut self, party: &Identity) {
        let uri = party.to_string();
        let number = uri.strip_prefix("tel:").and_then(|rest| rest.split(';').next());
        self.text += number.unwrap_or(&uri);
        if let Some(number) = number {
            self.prompts.push(Prompt::Number);
            self.prompts.extend(number.chars().filter_map(Prompt::for_key));
        }
    }
}

fn name(service: Simple) -> &'static str {
    match service {
        Simple::Waiting => "Call waiting",
        Simple::Oip => "Showing who calls",
        Simple::Oir => "Hiding your number when you call",
        Simple::Tip => "Showing who answers",
        Simple::Tir => "Hiding your number when you answer",
    }
}
