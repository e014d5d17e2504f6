//! What would happen to a call, found by placing it in the simulator.

mod overlay;
mod report;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Phone, Simulator, offer, relocated};
use crate::engine::{Decision, Directory, Now, Presence, SessionCase, Settings};
use crate::ladder::Ladder;
use crate::numbering::{Identity, Plan};
use crate::presence;
use crate::profile::{Form, Lookup, Subscriber};
use crate::services::codes;
use crate::sip::{Content, Dialog, Event, Method, Name, Response, Uri, syntax};
use crate::subscribers::self_service;
use overlay::Overlay;
use report::{describe, ladder, passes, result};

/// Beyond every timer that decides a call.
const LONGEST_CALL: Duration = Duration::from_secs(25 * 3600);
const TALK: Duration = Duration::from_secs(1);
const LONGEST_TARGET: usize = 512;

/// How the called user's phone behaves. Any phone that the call is diverted to answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Callee {
    #[default]
    Answers,
    Busy,
    NoReply,
    Unreachable,
    Unregistered,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct Question {
    /// The caller: a number, or a SIP or tel URI
    #[arg(long, value_name = "ID")]
    pub from: String,
    /// What the caller dials, which may be a national number, start with #31#, *31# or *592#, or be a dial code
    #[arg(long, value_name = "ID")]
    pub to: String,
    /// What the called phone does
    #[arg(long, value_enum, default_value_t)]
    #[serde(default)]
    pub callee: Callee,
    /// The caller asks to be withheld
    #[arg(long)]
    #[serde(default)]
    pub withheld: bool,
    /// The caller offers video as well as audio
    #[arg(long)]
    #[serde(default)]
    pub video: bool,
    /// When the call is made, such as 2027-01-31T18:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    #[serde(default)]
    pub at: Option<Timestamp>,
}

impl Question {
    pub fn may_hold_password(&self, plan: &Plan) -> bool {
        let has_fields = |uri: &str| Uri::parse(uri).and_then(|uri| codes::concealed(&uri));
        dialled(&self.to, plan).is_ok_and(|(uri, _)| has_fields(&uri).is_some())
    }
}

#[derive(Debug, Serialize)]
pub struct Explanation {
    /// What the caller is finally told.
    pub status: u16,
    pub answered_by: Option<String>,
    pub passes: Vec<Pass>,
    #[serde(flatten)]
    pub ladder: Ladder,
    /// How the call ends, in words.
    pub result: String,
    /// The ladder diagram, the decisions and the result, for a person to read.
    pub text: String,
}

/// One pass of the call through the server.
#[derive(Debug, Serialize)]
pub struct Pass {
    pub served_user: String,
    pub session_case: SessionCase,
    pub has_profile: bool,
    pub decisions: Vec<Decision>,
}

/// What follows any prefixes such as `#31#` and `*592#`.
fn without_prefixes(mut keys: &str) -> &str {
    while let Some((code, rest)) = keys.strip_prefix(['*', '#']).and_then(|it| it.split_once('#'))
        && codes::syntax::is_service_code(code)
        && !rest.is_empty()
    {
        keys = rest;
    }
    keys
}

/// The Request-URI that a phone makes of what its user dials, and whom that names at home.
fn dialled(text: &str, plan: &Plan) -> Result<(String, Identity), String> {
    let text = text.trim();
    let (prefix, rest) = text.split_at(text.len() - without_prefixes(text).len());
    let identity = plan.parse(rest).map_err(|error| format!("to: {error}"))?;
    let uri = match rest
        .replace(|letter: char| !letter.is_ascii_digit() && !"+*#".contains(letter), "")
    {
        _ if Uri::parse(text).is_some() && text.len() <= LONGEST_TARGET => text.to_owned(),
        _ if rest.contains([':', '@']) => identity.to_string(),
        number if prefix.is_empty() && number.starts_with('+') => format!("tel:{number}"),
        // Without a context it is read where the caller is, as dialled digits are.
        number => format!(
            "sip:{}@{};user=phone",
            format!("{prefix}{number}").replace('#', &syntax::escape("#")),
            plan.domain()
        ),
    };
    Ok((uri, identity))
}

/// `directory` must have an answer for every user, and may block to get it.
pub fn explain(
    question: &Question,
    settings: &Settings,
    policy: self_service::Settings,
    directory: Arc<dyn Directory>,
    presence: Arc<dyn Presence>,
    now: Now,
) -> Result<Explanation, String> {
    let plan = &settings.plan;
    let caller = plan.parse(&question.from).map_err(|error| format!("from: {error}"))?;
    let (uri, callee) = dialled(&question.to, plan)?;
    let now = Now { wall: question.at.unwrap_or(now.wall), ..now };
    let overlay = Arc::new(Overlay(presence.clone(), presence::Local::default()));
    let factories = &settings.services.conference;
    let confers = Uri::parse(&uri).is_some_and(|uri| factories.is_factory(&uri, plan.domain()));
    let mut settings = relocated(settings);
    if confers {
        // Whether a mixer has the phone's codecs is not the question.
        (settings.media, settings.services.conference.server) = Default::default();
    }
    let mut sim = Simulator::new(settings, 1, directory.clone(), overlay, now);
    sim.engines[0].explain();
    sim.keeper = Some((policy, Form::Json));

    let has_profile = move |user: &Identity| {
        let aliases = presence
            .registration(user)
            .map(|registration| registration.identities.clone())
            .unwrap_or_default();
        aliases.iter().chain([user]).any(|user| {
            !matches!(directory.lookup(user), Lookup::Known(Subscriber { profile: None, .. }))
        })
    };
    let (parties, is_ours) = ([caller.clone(), callee.clone()], has_profile.clone());
    sim.scscf.serves = Box::new(move |user| parties.contains(user) || is_ours(user));
    if question.callee == Callee::Unregistered {
        sim.scscf.unregistered.push(callee.clone());
    }

    let mut description = offer(if question.video { &["audio", "video"] } else { &["audio"] });
    if confers {
        description = description.replace("192.0.2.3", "127.0.0.1").replace("AVP 96", "AVP 8");
    }
    let mut content = Content::new()
        .with(Name::Supported, "histinfo")
        .with_body("application/sdp", description.as_bytes());
    if question.withheld {
        content.add(Name::Privacy, "id");
    }
    let phone = sim.phone(&caller);
    sim.phones[phone].request("INVITE", &uri, content);
    let (status, answered_by) = play(&mut sim, question.callee, &callee, &description);
    let passes = passes(&sim, &has_profile);
    let (ladder, result) = (ladder(&sim), result(&sim, &passes, status, answered_by.as_ref()));
    let (text, answered_by) =
        (describe(&ladder, &passes, &result), answered_by.map(|it| it.short()));
    Ok(Explanation { status, answered_by, passes, ladder, result, text })
}

/// Plays all phones until the call is over. Returns the caller's final status, and who answered.
fn play(
    sim: &mut Simulator,
    behaviour: Callee,
    callee: &Identity,
    description: &str,
) -> (u16, Option<Identity>) {
    let (mut status, mut answered_by, mut talking) = (408, None, None);
    let (mut limit, mut answered) = (sim.now + LONGEST_CALL, Vec::new());
    loop {
        if !sim.step(limit) {
            let Some(mut dialog): Option<Dialog> = talking.take() else {
                return (status, answered_by);
            };
            sim.phones[0].sip.send(Phone::OWNER, dialog.request("BYE", 70, &Content::new()));
            limit = sim.now + TALK;
        }
        for phone in &mut sim.phones {
            while let Some(event) = phone.sip.next_event() {
                match event {
                    Event::Request { id, request, .. } if request.method() == Method::Invite => {
                        phone.sip.adopt(id, Phone::OWNER);
                        let statuses: &[u16] = match behaviour {
                            _ if phone.user != *callee => &[180, 200],
                            Callee::Answers => &[180, 200],
                            Callee::Busy => &[486],
                            Callee::NoReply => &[180],
                            Callee::Unreachable => &[408],
                            Callee::Unregistered => &[480],
                        };
                        for &status in statuses {
                            let mut response = Response::new(status);
                            if status == 200 {
                                response.content = response
                                    .content
                                    .with_body("application/sdp", description.as_bytes());
                                // Of a group's members, the first to answer has the call.
                                answered_by.get_or_insert_with(|| phone.user.clone());
                                answered.push((phone.address, id));
                            }
                            phone.respond(id, &request, "callee", response);
                        }
                    }
                    Event::Request { id, .. } => phone.sip.respond(id, &Response::new(200)),
                    Event::Ack(_) => answered
                        .extract_if(.., |(at, _)| *at == phone.address)
                        .for_each(|(_, id)| phone.sip.acknowledged(id)),
                    Event::Cancelled { id, .. } => phone.sip.respond(id, &Response::new(487)),
                    Event::Response { id, response, .. }
                        if response.method() == Method::Invite && response.status() >= 200 =>
                    {
                        (status, limit) = (response.status(), phone.sip.now() + TALK / 5);
                        if status < 300 {
                            let dialog = Dialog::answered_by(&response);
                            phone.sip.acknowledge(
                                id,
                                response.recipient_tag(),
                                dialog.ack(response.cseq(), &Content::new()),
                            );
                            talking = Some(dialog);
                        }
                    }
                    _ => {}
                }
            }
        }
    }
}
