//! Advice of charge (AOC, TS 24.647), and the spending limit (ACMmax, TS 23.097 7.5.3.12).
//!
//! A leg gets its rate when it is admitted or dialled, and keeps it whatever becomes of the
//! settings. [`meter`] counts the charge from the answer on, and [`advice`] tells the phone.

mod advice;
pub mod body;
mod meter;
mod tariff;

use smol_str::SmolStr;

use super::facts::Other;
use super::xml_body::{self, kind};
use super::{
    Action, Context, Decision, Outcome, Service, SessionCase, State, Steering, completion,
};
use crate::call::{Cause, Crossing, Event, LegId, Whom};
use crate::media::{Occasion, Prompt};
use crate::profile::{Amount, Currency};
use crate::saved::saved;
use crate::sip::{Content, Headers, Message, Method, Moment, Name, Response, Uri};
use advice::{Adviser, Carriers};
pub use meter::{Account, Charged};
use meter::{Meter, Purse};
pub use tariff::Settings;
use tariff::{Rate, Tariff};

const ADVICE: &str = "TS 24.647 4.7.2.2";
const LIMIT: &str = "TS 23.097 7.5.3.12";

/// The call of a user who has advice or a limit.
#[derive(Debug)]
pub(super) struct Charge {
    tariff: SmolStr,
    currency: Currency,
    purse: Purse,
    /// For a call that the served user makes or takes.
    own: Option<Rate>,
    /// For each leg that goes to somebody else in their place.
    onward: Vec<(LegId, Option<Rate>)>,
    meter: Option<Meter>,
    /// While there is a phone to tell.
    adviser: Option<Adviser>,
}

saved!(Charge { tariff, currency, purse, own, onward, meter, adviser });

impl Charge {
    pub fn deadline(&self) -> Moment {
        self.meter.as_ref().map_or(Moment::NEVER, |meter| {
            let advice = self.adviser.as_ref().map(|adviser| adviser.due(meter.total()));
            meter.next.min(advice.unwrap_or(Moment::NEVER))
        })
    }
}

impl State {
    /// What the call has cost, if this is the leg that it was paid for.
    pub fn charged(&self, leg: LegId) -> Option<Box<Charged>> {
        let charge = self.charge.as_ref()?;
        let amount = charge.meter.as_ref().filter(|meter| meter.leg == leg)?.total()?;
        Some(Box::new(Charged { amount, currency: charge.currency, tariff: charge.tariff.clone() }))
    }
}

/// Takes on a call. One that comes back after our own diversion is being charged already.
pub(super) fn open(cx: &mut Context<'_>) {
    let profile = &*cx.state.profile;
    let limit = profile.rare.get().and_then(|rare| rare.charging.spending_limit);
    let is_advised = profile.advice_of_charge.services.iter().any(|it| it.provision.runs());
    let is_charged = || cx.is_sent_on() && cx.state.ticket().is_none();
    if !is_advised && limit.is_none() || is_charged() || cx.is_psap_callback() {
        return;
    }
    let found = &cx.state.setup().subscriber;
    let account = Account::of(&cx.state.served, found, profile, cx.state.profile_id());
    cx.state.charge = Some(Box::new(Charge {
        tariff: profile.rare.charging.tariff.clone().unwrap_or(tariff::DEFAULT.into()),
        currency: cx.around.settings.charging.currency,
        purse: Purse { account, limit },
        own: None,
        onward: Vec::new(),
        meter: None,
        adviser: None,
    }));
}

/// Refuses a request with advice that nobody could read. The rates of another network may be long.
pub(super) fn refuse_body(cx: &mut Context<'_>, request: &Message) -> Option<Response<'static>> {
    cx.state.charge.as_ref()?;
    let fault = kind!("AOC", 16384, 512).fault_in(request, body::MEDIA_TYPE)?;
    Some(xml_body::refuse(cx, (Service::AdviceOfCharge, "TS 24.647 5.1"), fault))
}

fn tariff<'a>(cx: &Context<'a>) -> Option<&'a Tariff> {
    cx.around.settings.charging.tariffs.get(&*cx.state.charge.as_ref()?.tariff)
}

fn onward_rate(cx: &Context<'_>, target: &Uri<'_>) -> Option<(SmolStr, Rate)> {
    tariff(cx)?.to(&cx.around.plan.identity(target), true)
}

/// The served user makes a call.
pub(super) fn outgoing(cx: &mut Context<'_>) -> Option<Action> {
    cx.state.charge.as_ref().filter(|_| !completion::caller::is_brought_back(cx))?;
    let destination = cx.around.plan.dialled(&cx.state.setup().uri(), cx.location());
    let transfer = &cx.around.settings.transfer;
    let found = match transfer.has_generated(&cx.state.setup().uri(), cx.around.listeners) {
        // The transferor pays.
        true => Some(("transfer".into(), Rate::free())),
        false => tariff(cx).and_then(|tariff| tariff.to(&destination, false)),
    };
    let rate = found.as_ref().map(|found| found.1);
    if let Some(why) = obstacle(cx, rate) {
        let refusal = Response::new(603).with(Name::Warning, cx.warning(why));
        let refusal = Action::Reject(refusal);
        return Some(cx.announced(Occasion::Barring, Prompt::OutgoingBarred, refusal));
    }
    let mut adviser =
        Adviser::new(&cx.state.profile.advice_of_charge, &cx.around.settings.charging);
    let invite = &*cx.state.setup().request;
    if let Some(spurned) = adviser.take_if(|adviser| !adviser.suit(invite)) {
        let decision = Decision::new(Service::AdviceOfCharge, ADVICE, Outcome::Refused);
        cx.decide(decision.because("the phone does not accept version 1.0"));
        if spurned.obligatory && rate.is_some_and(|rate| !rate.is_free()) {
            return Some(Action::Reject(Response::explained(
                406,
                "Advice Of Charge Is Obligatory",
            )));
        }
    }
    // A caller whom we have called back gets no response to an INVITE.
    if let Some(adviser) = adviser.as_mut().filter(|_| cx.state.setup().hearing.is_some()) {
        adviser.carriers = Carriers::None;
        adviser.confirm();
    }
    admit(cx, found, adviser);
    None
}

/// The served user is offered a call. Unless their tariff has a rate for that, they hear nothing.
pub(super) fn incoming(cx: &mut Context<'_>) -> Option<Action> {
    let rate = tariff(cx)?.incoming?;
    if obstacle(cx, Some(rate)).is_some() {
        return Some(super::barring::refuse(cx, Other::Caller { anonymous: false }, 603));
    }
    let adviser = Adviser::new(&cx.state.profile.advice_of_charge, &cx.around.settings.charging);
    admit(cx, Some(("incoming".into(), rate)), adviser);
    None
}

/// The served user diverts a call, and will pay for that leg. The caller is not told why it fails.
pub(super) fn diversion(cx: &mut Context<'_>, target: Other<'_>) -> Option<Action> {
    let (Other::DivertedTo(uri), Some(_)) = (target, &cx.state.charge) else { return None };
    obstacle(cx, onward_rate(cx, &uri).map(|found| found.1))?;
    Some(super::barring::refuse(cx, target, 603))
}

/// Why the limit does not let a call at this rate begin. A misspelt tariff must not lift a limit.
fn obstacle(cx: &mut Context<'_>, rate: Option<Rate>) -> Option<&'static str> {
    let purse = &cx.state.charge.as_ref()?.purse;
    let (why, warning) = match rate {
        None if purse.limit.is_some() && tariff(cx).is_none() => {
            ("the tariff is not in the settings", "Tariff unavailable")
        }
        Some(rate) if !purse.affords(rate, cx.around.presence) => {
            ("the call would pass the spending limit", "Spending limit reached")
        }
        _ => return None,
    };
    cx.decide(Decision::new(Service::SpendingLimit, LIMIT, Outcome::Barred).because(why));
    Some(warning)
}

fn admit(cx: &mut Context<'_>, found: Option<(SmolStr, Rate)>, adviser: Option<Adviser>) {
    let has_tariff = tariff(cx).is_some();
    let Some(charge) = &mut cx.state.charge else { return };
    let (rule, rate) = found.unzip();
    let (is_advised, currency) = (adviser.is_some(), charge.currency);
    (charge.own, charge.adviser) = (rate, adviser);
    if !is_advised {
        return;
    }
    let words = match rate {
        None if has_tariff => "the tariff has no rate for this destination".into(),
        None => "the tariff is not in the settings".into(),
        Some(rate) if rate.is_free() => "free".into(),
        Some(Rate { setup, price, period }) => {
            let seconds = period.as_secs();
            format!("{setup} {currency} to set up, and {price} {currency} for each {seconds} s")
        }
    };
    let decision = Decision::new(Service::AdviceOfCharge, ADVICE, Outcome::Indicated);
    cx.decide(Decision { rule, ..decision }.because(words));
}

/// A phone that cannot read the rates in an INVITE is offered the call without, and gets an INFO.
pub(super) fn offer_again(cx: &mut Context<'_>, response: &Message) -> Option<Action> {
    let adviser = cx.state.charge.as_mut()?.adviser.as_mut()?;
    (response.status() == 415 && adviser.in_invite).then(|| {
        (adviser.in_invite, adviser.carriers) = (false, Carriers::None);
        Action::Offer
    })
}

#[inline]
pub(super) fn screen(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    if cx.state.charge.is_some() {
        advise(cx, crossing, content);
    }
}

fn advise(cx: &mut Context<'_>, crossing: Crossing, content: &mut Content<'_>) {
    // Only this server says what a call costs. Across a recall lies another pass of its own.
    if crossing.from.is_some() && cx.state.completion != completion::Part::Recall {
        content.detach(body::MEDIA_TYPE);
    }
    if (crossing.method, crossing.status) == (Method::Bye, 0) {
        return part(cx, crossing.to, content);
    }
    let to_user = cx.state.serves(crossing.to);
    let from_user = crossing.from.is_some_and(|leg| cx.state.serves(leg));
    let Some(charge) = &mut cx.state.charge else { return };
    let Some(adviser) = &mut charge.adviser else { return };
    match crossing.status {
        0 if crossing.method == Method::Ack => adviser.confirm(),
        _ if !crossing.initial => {}
        0 if to_user => adviser.in_invite = adviser.add_rates(charge.own, content),
        180..200 if to_user && content.lists(Name::Require, "100rel") => {
            adviser.add_rates(charge.own, content);
        }
        // Also after a reliable 18x, which may have been in another dialog.
        200..300 if to_user && adviser.add_rates(charge.own, content) => adviser.rates_are_told(),
        200..300 if from_user && !adviser.obligatory && !body::is_accepted(content) => {
            charge.adviser = None
        }
        200..300 if from_user && adviser.in_invite => adviser.rates_are_told(),
        _ => {}
    }
}

/// The party on this leg gets a BYE, or the 200 to theirs.
pub(super) fn part(cx: &mut Context<'_>, leg: LegId, content: &mut Content<'_>) {
    if cx.state.charge.is_some() && cx.state.serves(leg) {
        pay(cx);
        let charge = cx.state.charge.as_deref();
        if let Some(Charge { meter: Some(meter), adviser: Some(adviser), .. }) = charge {
            adviser.add_total(meter.total(), content);
        }
    }
}

/// False if the limit is reached.
fn pay(cx: &mut Context<'_>) -> bool {
    let Some(Charge { meter: Some(meter), purse, .. }) = cx.state.charge.as_deref_mut() else {
        return true;
    };
    meter.pay(purse, cx.around.presence, cx.around.now)
}

/// If the first period cannot be paid, the meter's timer is due at once and ends the call.
fn start(cx: &mut Context<'_>, leg: LegId) {
    let is_own = cx.state.case == SessionCase::Originating || cx.state.serves(leg);
    let Some(charge) = &mut cx.state.charge else { return };
    let onward = std::mem::take(&mut charge.onward).into_iter().find(|found| found.0 == leg);
    let rate = if is_own { charge.own } else { onward.and_then(|found| found.1) };
    charge.adviser.take_if(|_| !is_own);
    charge.meter = Some(Meter::start(leg, rate, cx.around.now));
    pay(cx);
}

/// After a restart.
pub(super) fn resume(cx: &mut Context<'_>) {
    if let Some(Charge { meter, adviser, .. }) = cx.state.charge.as_deref_mut() {
        meter.iter_mut().for_each(|meter| meter.skip_to(cx.around.now));
        adviser.iter_mut().for_each(Adviser::resume);
    }
}

fn stop(cx: &mut Context<'_>) {
    pay(cx);
    let Some(Charge { meter: Some(meter), currency, .. }) = cx.state.charge.as_deref_mut() else {
        return;
    };
    meter.next = Moment::NEVER;
    if let Some(total) = meter.total().filter(|total| *total != Amount::ZERO) {
        let decision = Decision::new(Service::AdviceOfCharge, ADVICE, Outcome::Charged);
        let words = format!("{total} {currency}");
        cx.decide(decision.because(words));
    }
}

impl Steering<'_> {
    #[inline]
    pub(super) fn hear_charge(&mut self, event: &Event) {
        if self.cx.state.charge.is_some() {
            self.follow_charged_call(event);
        }
    }

    fn follow_charged_call(&mut self, event: &Event) {
        let cx = &mut self.cx;
        let onward = match event {
            Event::Dialled { target, .. } if cx.state.case != SessionCase::Originating => {
                Uri::parse(target).and_then(|uri| onward_rate(cx, &uri)).map(|found| found.1)
            }
            _ => None,
        };
        let user_left =
            matches!(*event, Event::Ended { leg, status: ..300, .. } if cx.state.serves(leg));
        let Some(charge) = cx.state.charge.as_deref_mut() else { return };
        charge.adviser.take_if(|_| user_left);
        match (event, &mut charge.meter, &mut charge.adviser) {
            (&Event::Dialled { leg, .. }, None, _) => charge.onward.push((leg, onward)),
            (&Event::Answered { leg }, None, _) => start(cx, leg),
            (Event::Acknowledged, _, Some(adviser)) => adviser.confirm(),
            (Event::Ended { leg, .. }, Some(meter), _) if meter.leg == *leg => stop(cx),
            (Event::Responded { sent, response }, Some(meter), Some(adviser)) => {
                let ends = adviser.obligatory && meter.rate.is_some_and(|it| !it.is_free());
                if adviser.is_refused_by(*sent, response.status()) {
                    self.advice_refused(ends);
                }
            }
            _ => {}
        }
    }

    fn advice_refused(&mut self, ends: bool) {
        let outcome = if ends { Outcome::Ended } else { Outcome::Refused };
        let decision = Decision::new(Service::AdviceOfCharge, ADVICE, outcome);
        self.cx.decide(decision.because("the phone refuses advice"));
        if ends {
            self.with_call(|call, io| call.hang_up(io, Cause::Server));
        }
    }

    /// Pays for the period that starts or else ends the call, and sends the advice that is due.
    pub(super) fn expire_charge(&mut self) {
        let now = self.cx.around.now;
        if self.cx.state.charge.as_ref().is_none_or(|charge| charge.deadline() > now) {
            return;
        } else if !pay(&mut self.cx) {
            let decision = Decision::new(Service::SpendingLimit, LIMIT, Outcome::Ended);
            self.cx.decide(decision.because("the next period would pass the spending limit"));
            return self.with_call(|call, io| call.hang_up(io, Cause::SpendingLimit));
        }
        let is_caller = self.cx.state.case == SessionCase::Originating;
        let Some(Charge { meter: Some(meter), adviser: Some(adviser), .. }) =
            self.cx.state.charge.as_deref_mut()
        else {
            return;
        };
        if adviser.due(meter.total()) <= now {
            let user = Whom::Leg(if is_caller { LegId::INCOMING } else { meter.leg });
            let content = adviser.news(meter.rate, meter.total(), now);
            let sent =
                self.with_call(|call, io| call.send_request(io, user, Method::Info, content));
            let adviser = self.cx.state.charge.as_mut().and_then(|it| it.adviser.as_mut());
            adviser.zip(sent).into_iter().for_each(|(adviser, sent)| adviser.await_answer(sent));
        }
    }
}
