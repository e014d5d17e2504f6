//! What a code asks for, read from its procedure and its fields (TS 22.030 annex B).

use super::syntax::Code;
use super::syntax::Procedure::{Activate, Deactivate, Erase, Interrogate, Register};
use super::table::Subject;
use crate::numbering::Plan;
use crate::profile::control::{
    Change, Denial, Forward, Forwarding, Order, Password, Programme, Scope, USER_NO_REPLY_TIMER,
    Wish,
};
use crate::profile::{Address, Profile};
use crate::sip::syntax::number;

#[derive(Debug)]
pub enum Task {
    Interrogate(Scope),
    Write(Order),
    /// The completion request in this place of the list, or all of them.
    Revoke(Option<usize>),
    /// Register the last incoming call as malicious.
    Identify,
    Menu,
    /// A field is missing. By USSD the user is asked for it; otherwise they are denied.
    Ask {
        field: usize,
        question: &'static str,
        denial: Denial,
    },
}

pub const NO_PROCEDURE: Denial = Denial::Invalid("Procedure Does Not Apply");

pub fn read(
    code: &Code,
    subject: Subject,
    profile: &Profile,
    plan: &Plan,
    tones: &[smol_str::SmolStr],
) -> Result<Task, Denial> {
    let most_fields = match subject {
        Subject::Password => 4,
        Subject::Forwarding(_) => 3,
        Subject::Barring(_) | Subject::Profiles => 2,
        Subject::MaliciousCall | Subject::Menu => 0,
        Subject::Simple(_) | Subject::Groups | Subject::Tone(_) | Subject::Completion => 1,
    };
    if !code.is_whole {
        return Err(Denial::Invalid("Code Must End With # Within 182 Keys"));
    } else if code.field_count() > most_fields {
        return Err(Denial::Invalid("Too Many Fields"));
    } else if (subject, code.procedure) == (Subject::MaliciousCall, Activate) {
        return Ok(Task::Identify); // It manages nothing, so barring that does not apply.
    } else if profile.operator_barring.service_management {
        return Err(Denial::ManagementBarred);
    }
    match (subject, code.procedure) {
        (Subject::Forwarding(services), _) => forwarding(code, services, profile, plan),
        (Subject::Barring(programmes), _) => barring(code, programmes, profile),
        (Subject::Password, Register | Activate) => password(code, profile),
        (Subject::Simple(service), procedure @ (Activate | Deactivate | Interrogate)) => {
            // These services have one switch for calls of every kind.
            let scope = scope(code.field(0), false)?;
            Ok(match procedure {
                Interrogate => Task::Interrogate(scope),
                _ => write(Change::Simple(service, procedure == Activate), ""),
            })
        }
        (Subject::Completion, Interrogate) => Ok(Task::Interrogate(Scope::All)),
        (Subject::Completion, Deactivate | Erase) => {
            let place = |field| number::<usize>(field)?.checked_sub(1);
            optional(code.field(0), place, "No Such Request").map(Task::Revoke)
        }
        (Subject::Profiles, Interrogate) => Ok(Task::Interrogate(Scope::All)),
        (Subject::Profiles, Register | Activate) => registration(code, profile),
        (Subject::Groups, _) => super::groups::read(code, profile, plan),
        (Subject::MaliciousCall, Interrogate) => Ok(Task::Interrogate(Scope::All)),
        (Subject::Tone(service), _) => super::tones::read(code, service, profile, tones),
        (Subject::Menu, _) => Ok(Task::Menu),
        _ => Err(NO_PROCEDURE),
    }
}

fn optional<'a, T>(
    field: &'a str,
    read: impl Fn(&'a str) -> Option<T>,
    fault: &'static str,
) -> Result<Option<T>, Denial> {
    (!field.is_empty()).then(|| read(field).ok_or(Denial::Invalid(fault))).transpose()
}

/// The basic service groups of annex C. A video call is synchronous data to a phone.
fn scope(field: &str, has_messages: bool) -> Result<Scope, Denial> {
    match field {
        "" | "10" => Ok(Scope::All),
        "11" | "19" => Ok(Scope::Voice),
        "20" | "22" | "24" => Ok(Scope::Video),
        "16" if has_messages => Ok(Scope::Messages),
        _ => Err(Denial::Invalid("Basic Service Not Supported")),
    }
}

pub fn write(change: Change, password: &str) -> Task {
    let password = (!password.is_empty()).then(|| Password(password.into()));
    Task::Write(Order { wish: Wish::Change(change), password })
}

fn forwarding(
    code: &Code,
    services: &'static [Forwarding],
    profile: &Profile,
    plan: &Plan,
) -> Result<Task, Denial> {
    let scope = scope(code.field(1), false)?;
    let target = |field: &str| {
        let digits = field.strip_prefix('+').unwrap_or(field);
        let is_number = digits.len() <= 20 && digits.bytes().all(|key| key.is_ascii_digit());
        Address::parse(field, plan).ok().filter(|_| is_number)
    };
    let seconds = |field| {
        let is_timed = services.contains(&Forwarding::NoReply);
        number(field).filter(|seconds| is_timed && USER_NO_REPLY_TIMER.contains(seconds))
    };
    let target = optional(code.field(0), target, "Not A Telephone Number")?;
    let seconds = optional(code.field(2), seconds, "No-Reply Time Must Be 5 To 180, For No Reply")?;
    let ask =
        Task::Ask { field: 0, question: "Forward to which number?", denial: Denial::NoTarget };
    let is_bare = target.is_none() && seconds.is_none();
    let step = match code.procedure {
        Register if is_bare && profile.diversion.provision.authorised => return Ok(ask),
        Register | Activate => Forward::On { target, seconds },
        _ if !is_bare => return Err(Denial::Invalid("Only Registration Takes A Number Or Time")),
        Deactivate => Forward::Off,
        Erase => Forward::Erase,
        Interrogate => return Ok(Task::Interrogate(scope)),
    };
    let change = Change::Forwarding(services, scope, step);
    let lacks_target = change.apply(&mut profile.clone(), true) == Err(Denial::NoTarget);
    Ok(if lacks_target { ask } else { write(change, "") })
}

fn barring(
    code: &Code,
    programmes: &'static [Programme],
    profile: &Profile,
) -> Result<Task, Denial> {
    let scope = scope(code.field(1), true)?;
    let on = match code.procedure {
        Interrogate => return Ok(Task::Interrogate(scope)),
        // A group is only ever switched off.
        Activate if programmes.len() == 1 => true,
        Deactivate => false,
        _ => return Err(NO_PROCEDURE),
    };
    Ok(match code.field(0) {
        "" if profile.barring_password().is_some() => {
            Task::Ask { field: 0, question: "Barring password?", denial: Denial::PasswordRequired }
        }
        password => write(Change::Barring(programmes, scope, on), password),
    })
}

/// TS 23.097 7.2. The profile is the code's third digit, or else its first field.
fn registration(code: &Code, profile: &Profile) -> Result<Task, Denial> {
    let multiple = profile.multiple().ok_or(Denial::NotAuthorised)?;
    let (id, password) = match code.service.get(2..).unwrap_or_default() {
        "" => (code.field(0), code.field(1)),
        digit => (digit, code.field(0)),
    };
    if id.is_empty() {
        let denial = Denial::Invalid("Profile Needed");
        return Ok(Task::Ask { field: 0, question: "Use which profile?", denial });
    }
    let chosen = number(id).and_then(|id| multiple.get(id)).ok_or(Denial::NoProfile)?;
    Ok(write(Change::Profile(chosen.id), password))
}

/// 6.5.4. The first field names the service, and barring is the only one with a password.
fn password(code: &Code, profile: &Profile) -> Result<Task, Denial> {
    profile.barring_password().ok_or(Denial::NotAuthorised)?;
    let questions = (1..).zip(["Old password?", "New password?", "New password again?"]);
    if let Some((field, question)) = { questions }.find(|(at, _)| code.field(*at).is_empty()) {
        return Ok(Task::Ask { field, question, denial: Denial::PasswordRequired });
    } else if code.field(2) != code.field(3) {
        return Err(Denial::Invalid("New Passwords Differ"));
    }
    let [old, new] = [1, 2].map(|at| Password(code.field(at).into()));
    Ok(Task::Write(Order { wish: Wish::Password(new), password: Some(old) }))
}
