//! USSD over IMS (USSI, TS 24.390 4.5.4). We answer the INVITE without media, ask questions by INFO
//! (RFC 6086), and put the result in the BYE.

pub mod body;
mod menu;

use super::super::{Action, Context, Outcome};
use super::syntax::Code;
use super::{close, deny, pending, proceed};
use crate::profile::control::Denial;
use crate::sip::syntax::Params;
use crate::sip::{Content, Headers, Message, Method, Name, Response, sdp};
use body::Said;
use menu::{Choice, Menu};

const PACKAGE: &str = "g.3gpp.ussd";
const ALLOW: &str = "ACK, BYE, INFO";
/// The longest way through the menu takes five.
const MAX_QUESTIONS: u8 = 12;

#[derive(Debug, Default)]
pub struct Dialogue {
    is_acknowledged: bool,
    /// The first question, until the ACK has come.
    unasked: Option<String>,
    awaited: Option<Awaited>,
    questions: u8,
}

#[derive(Debug)]
enum Awaited {
    Choice(Menu),
    Field(usize),
}

fn dialogue<'a>(cx: &'a mut Context<'_>) -> &'a mut Dialogue {
    pending(cx).dialogue.as_mut().expect("the code came by USSD")
}

/// What the user dialled, if this INVITE is USSD.
pub fn opening(invite: &Message) -> Option<Result<String, (u16, &'static str)>> {
    Some(body::read(invite.part(body::MEDIA_TYPE)?).and_then(|said| match said {
        Said::Text(keys) => Ok(keys),
        Said::Error => Err((400, "USSD Request With error-code")),
    }))
}

/// An INVITE without an offer gets one, of a stream that is just as disabled.
pub fn answer(invite: &Message) -> Response<'static> {
    let description = sdp::declining(invite.sdp().unwrap_or(b"m=audio 0 RTP/AVP 0\r\n"));
    Response::new(200)
        .with(Name::RecvInfo, PACKAGE)
        .with(Name::Accept, format!("{}, application/sdp, multipart/mixed", body::MEDIA_TYPE))
        .with(Name::Allow, ALLOW)
        .with_body("application/sdp", description)
}

fn saying(text: &str) -> Content<'static> {
    Content::new().with_body(body::MEDIA_TYPE, body::write(text))
}

pub fn part(text: &str) -> Action {
    Action::HangUp(saying(text))
}

pub fn give_up(cx: &mut Context<'_>, outcome: Outcome, text: &'static str) -> Action {
    close(cx, outcome, text.trim_end_matches('.'));
    part(text)
}

/// RFC 6086 4.2.1 forbids an INFO that the phone has not asked for.
fn can_ask(cx: &mut Context<'_>) -> bool {
    pending(cx).dialogue.is_some() && names_package(&cx.state.setup().request, Name::RecvInfo)
}

fn names_package(message: &Message, name: Name) -> bool {
    message.values(name).any(|value| Params::after(value).0.eq_ignore_ascii_case(PACKAGE))
}

pub fn ask_for(cx: &mut Context<'_>, field: usize, question: &str, denial: Denial) -> Action {
    if can_ask(cx) { ask(cx, question.into(), Awaited::Field(field)) } else { deny(cx, denial) }
}

pub fn offer_menu(cx: &mut Context<'_>) -> Action {
    match can_ask(cx) {
        true => choose(cx, Choice::Top),
        false => deny(cx, Denial::Invalid("Menu Needs Recv-Info")),
    }
}

fn choose(cx: &mut Context<'_>, choice: Choice) -> Action {
    if let Choice::Run(entry, procedure) = choice {
        let pending = pending(cx);
        (pending.entry, pending.code) = (entry, Code::new(procedure, ""));
        return proceed(cx);
    }
    let menu = Menu::under(choice, &cx.around.settings.codes, &cx.state.profile);
    match menu.choices[..] {
        [] => deny(cx, Denial::NotAuthorised),
        [(_, only)] => choose(cx, only),
        _ => ask(cx, menu.to_string(), Awaited::Choice(menu)),
    }
}

fn ask(cx: &mut Context<'_>, question: String, awaited: Awaited) -> Action {
    let dialogue = dialogue(cx);
    if dialogue.questions == MAX_QUESTIONS {
        return give_up(cx, Outcome::Refused, "Too many tries.");
    }
    dialogue.questions += 1;
    (dialogue.unasked, dialogue.awaited) = (Some(question), Some(awaited));
    put_question(cx)
}

fn put_question(cx: &mut Context<'_>) -> Action {
    let Dialogue { is_acknowledged, unasked, .. } = dialogue(cx);
    let Some(question) = unasked.take_if(|_| *is_acknowledged) else { return Action::Wait };
    pending(cx).deadline = cx.around.now + cx.around.settings.codes.ussd_timeout;
    let content = saying(&question).with(Name::InfoPackage, PACKAGE);
    Action::Inform(content.with(Name::ContentDisposition, "Info-Package"))
}

pub fn on_acknowledged(cx: &mut Context<'_>) -> Action {
    dialogue(cx).is_acknowledged = true;
    put_question(cx)
}

/// A request that is refused leaves the question open.
pub fn on_request(cx: &mut Context<'_>, request: &Message) -> (Response<'static>, Action) {
    match read_info(request) {
        Ok(said) => (Response::new(200), hear(cx, said)),
        Err(refusal) => (refusal, Action::Wait),
    }
}

fn read_info(request: &Message) -> Result<Said, Response<'static>> {
    if request.method() != Method::Info {
        return Err(Response::new(405).with(Name::Allow, ALLOW));
    } else if request.has(Name::InfoPackage) && !names_package(request, Name::InfoPackage) {
        return Err(Response::explained(469, "Bad Info Package").with(Name::RecvInfo, PACKAGE));
    }
    let unsupported = || Response::new(415).with(Name::Accept, body::MEDIA_TYPE);
    body::read(request.part(body::MEDIA_TYPE).ok_or_else(unsupported)?)
        .map_err(|(status, phrase)| Response::explained(status, phrase))
}

fn hear(cx: &mut Context<'_>, said: Said) -> Action {
    let Dialogue { awaited, unasked, .. } = dialogue(cx);
    match (awaited.take_if(|_| unasked.is_none()), said) {
        (None, _) => Action::Wait,
        (Some(_), Said::Error) => give_up(cx, Outcome::Ended, "The phone reported an error."),
        (Some(Awaited::Field(index)), Said::Text(answer)) => {
            pending(cx).code.set_field(index, &answer.replace([' ', '-', '(', ')'], ""));
            proceed(cx)
        }
        (Some(Awaited::Choice(menu)), Said::Text(answer)) => match menu.pick(&answer) {
            Some(choice) => choose(cx, choice),
            None => ask(cx, format!("Not a choice.\n{menu}"), Awaited::Choice(menu)),
        },
    }
}
