//! What the served user's phone is told, and in which message: AOC-S, AOC-D and AOC-E.

use std::time::Duration;

use super::body::{self, CONTENT_TYPE, Denomination};
use super::tariff::{Rate, Settings};
use crate::call::Sent;
use crate::profile::{AdviceOfCharge, Amount, Obligatory};
use crate::saved::saved;
use crate::sip::{Content, Headers, Moment};

/// How a phone says that it cannot take advice.
const REFUSALS: [u16; 7] = [405, 406, 415, 420, 469, 488, 501];

/// One of the three services, as the settings stood when the call began.
#[derive(Debug)]
struct Service {
    denomination: Denomination,
    /// AoCC: the phone must act on it.
    obligatory: bool,
}

saved!(Service { denomination, obligatory });

impl Service {
    fn attach(&self, document: Vec<u8>, content: &mut Content<'_>) {
        let disposition =
            if self.obligatory { "render;handling=required" } else { "render;handling=optional" };
        content.attach(CONTENT_TYPE, disposition, document);
    }
}

/// Which of the messages that set a call up can carry its rates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carriers {
    Any,
    WithoutBody,
    None,
}

saved!(enum Carriers { 0 => Any, 1 => WithoutBody, 2 => None });

#[derive(Debug)]
pub struct Adviser {
    /// Until the phone has the rates.
    setup: Option<Service>,
    during: Option<Service>,
    end: Option<Service>,
    /// Whether a call that costs something needs a phone that takes advice.
    pub obligatory: bool,
    pub carriers: Carriers,
    /// Whether the call's INVITE has carried the rates.
    pub in_invite: bool,
    interval: Duration,
    info: Info,
    /// The last subtotal, and when the next may follow.
    told: Option<(Option<Amount>, Moment)>,
}

saved!(Adviser { setup, during, end, obligatory, carriers, in_invite, interval, info, told });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Info {
    /// Until the ACK. An INFO that overtook the 200 would get a 481, which ends a call.
    TooEarly,
    Possible,
    Unanswered(Sent),
    Refused,
}

saved!(enum Info { 0 => TooEarly, 1 => Possible, 2 => Unanswered(sent), 3 => Refused });

impl Adviser {
    pub fn new(profile: &AdviceOfCharge, settings: &Settings) -> Option<Self> {
        let services = profile.services.map(|advice| {
            advice.provision.runs().then(|| Service {
                denomination: Denomination::new(advice.format, profile.currency, settings),
                obligatory: advice.obligatory == Some(Obligatory::Charging),
            })
        });
        services.iter().flatten().next()?;
        let obligatory = services.iter().flatten().any(|service| service.obligatory);
        let [setup, during, end] = services;
        Some(Self {
            setup,
            during,
            end,
            obligatory,
            carriers: Carriers::Any,
            in_invite: false,
            interval: settings.advice_interval,
            info: Info::TooEarly,
            told: None,
        })
    }

    /// Reads the Accept of the phone's INVITE. False if that rules advice out.
    pub fn suit(&mut self, invite: &impl Headers) -> bool {
        if !body::takes_multipart(invite) {
            self.carriers = Carriers::WithoutBody;
        }
        body::is_accepted(invite)
    }

    /// Adds AOC-S to a message that sets the call up, if the phone can take it there.
    pub fn add_rates(&self, rate: Option<Rate>, content: &mut Content<'_>) -> bool {
        let fits = self.carriers == Carriers::Any
            || self.carriers == Carriers::WithoutBody && content.body().is_empty();
        let service = self.setup.as_ref().filter(|_| fits);
        service.inspect(|it| it.attach(it.denomination.rates(rate), content)).is_some()
    }

    pub fn rates_are_told(&mut self) {
        self.setup = None;
    }

    /// Adds the total to the BYE or its 200: as AOC-E, or else as the last AOC-D.
    pub fn add_total(&self, charge: Option<Amount>, content: &mut Content<'_>) {
        match (&self.end, &self.during) {
            (Some(it), _) => it.attach(it.denomination.at_end(charge), content),
            (None, Some(it)) => it.attach(it.denomination.so_far("total", charge), content),
            (None, None) => {}
        }
    }

    /// The dialog is confirmed on both sides.
    pub fn confirm(&mut self) {
        if self.info == Info::TooEarly {
            self.info = Info::Possible;
        }
    }

    /// After a restart, neither the ACK nor the answer to an INFO is going to be heard.
    pub fn resume(&mut self) {
        if self.info != Info::Refused {
            self.info = Info::Possible;
        }
    }

    /// When there is an INFO to send, given the charge so far.
    pub fn due(&self, charge: Option<Amount>) -> Moment {
        match self.told {
            _ if self.info != Info::Possible => Moment::NEVER,
            _ if self.setup.is_some() => Moment::ORIGIN,
            _ if self.during.is_none() => Moment::NEVER,
            None => Moment::ORIGIN,
            Some((told, _)) if told == charge => Moment::NEVER,
            Some((_, next)) => next,
        }
    }

    /// The content of that INFO.
    pub fn news(
        &mut self,
        rate: Option<Rate>,
        charge: Option<Amount>,
        now: Moment,
    ) -> Content<'static> {
        let mut content = Content::new();
        if let Some(it) = self.setup.take() {
            it.attach(it.denomination.rates(rate), &mut content);
        } else if let Some(it) = &self.during {
            it.attach(it.denomination.so_far("subtotal", charge), &mut content);
            self.told = Some((charge, now + self.interval));
        }
        content
    }

    pub fn await_answer(&mut self, sent: Sent) {
        self.info = Info::Unanswered(sent);
    }

    /// Takes the response to a request of ours. True if it is the phone's refusal of advice.
    pub fn is_refused_by(&mut self, sent: Sent, status: u16) -> bool {
        let is_ours = self.info == Info::Unanswered(sent);
        if is_ours {
            self.info = if REFUSALS.contains(&status) { Info::Refused } else { Info::Possible };
        }
        is_ours && self.info == Info::Refused
    }
}
