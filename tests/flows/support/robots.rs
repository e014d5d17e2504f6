//! Phones that play themselves, for flows whose order of messages is left to chance.

use std::collections::HashSet;
use std::time::Duration;

use super::phone::Handset;
use super::*;
use crate::sip::Moment;

const TICK: Duration = Duration::from_millis(200);
const SECOND: Duration = Duration::from_secs(1);

/// What a phone does with a call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Behaviour {
    Answers,
    /// After a reliable 183, once that has its PRACK.
    AnswersAfterPrack,
    /// Answers, and later hangs up.
    HangsUp,
    Rings,
    Rejects(u16),
    Deflects(&'static str),
}

/// What a caller does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    Talks,
    /// Holds and resumes before hanging up.
    Holds,
    CancelsAfter(Duration),
    /// Transfers the callee to this number, and hangs up after so long.
    Transfers(&'static str, Duration),
}

struct Caller {
    invite: Outgoing,
    manner: Manner,
    dialled: Moment,
    pracked: HashSet<(String, u32)>,
    status: Option<u16>,
    line: Option<Line>,
    /// The directions still to be offered, and the re-INVITE in flight.
    offers: Vec<&'static str>,
    pending: Option<Outgoing>,
    next: Moment,
}

pub struct Robots {
    /// What callers offer.
    pub offer: Extra,
    net: Network,
    phones: Vec<(Handset, Behaviour, Extra)>,
    callers: Vec<Caller>,
    ringing: Vec<(Incoming, Moment)>,
    awaiting_prack: Vec<(Incoming, Extra)>,
    leaving: Vec<(Line, Moment)>,
}

impl Robots {
    pub fn new(net: &Network) -> Self {
        Self {
            net: net.clone(),
            offer: audio(),
            phones: Vec::new(),
            callers: Vec::new(),
            ringing: Vec::new(),
            awaiting_prack: Vec::new(),
            leaving: Vec::new(),
        }
    }

    /// `lines` go into each of the phone's responses.
    pub fn phone(&mut self, user: &str, behaviour: Behaviour, lines: &str) {
        self.phones.push((self.net.phone(user), behaviour, with(lines)));
    }

    pub fn dial(&mut self, from: &str, to: &str, manner: Manner, lines: &str) {
        let invite = self.net.dial_with(
            from,
            to,
            self.offer.clone().and("Supported: 100rel, 199, histinfo, from-change").and(lines),
        );
        let offers =
            if manner == Manner::Holds { vec!["sendrecv", "sendonly"] } else { Vec::new() };
        let (dialled, pracked) = (self.net.now(), HashSet::new());
        self.callers.push(Caller {
            invite,
            manner,
            dialled,
            pracked,
            status: None,
            line: None,
            offers,
            pending: None,
            next: Moment::NEVER,
        });
    }

    /// Goes on with a server that has been restarted. Its callers are told nothing any more.
    pub fn abandon_calls(&mut self, net: &Network) {
        self.net = net.clone();
        self.callers.clear();
    }

    pub fn play(&mut self, duration: Duration) {
        let end = self.net.now() + duration;
        while self.net.now() < end {
            self.net.pass_idle_ticks(TICK, if self.is_idle() { end } else { self.net.now() });
            let now = self.net.now();
            self.callers.iter_mut().for_each(|caller| caller.play(now));
            for (phone, behaviour, extra) in self.phones.clone() {
                while let Some(request) = phone.take() {
                    self.receive(&request, behaviour, extra.clone());
                }
            }
            // A 180 is not reliable, and phones repeat it.
            for (invite, next) in self.ringing.iter_mut().filter(|(_, next)| *next <= now) {
                invite.reply(180);
                *next = now + SECOND * 2;
            }
            for (line, _) in self.leaving.extract_if(.., |(_, due)| *due <= now) {
                line.send(BYE, with(""));
            }
        }
    }

    /// Whether no phone is going to do anything of its own accord.
    fn is_idle(&self) -> bool {
        self.callers.iter().all(Caller::is_done)
            && self.ringing.is_empty()
            && self.leaving.is_empty()
    }

    /// Plays until every call is over, and returns what each caller was finally told.
    pub fn finish(&mut self) -> Vec<u16> {
        for _ in 0..400 {
            self.play(SECOND);
            if self.net.load().calls == 0 && self.callers.iter().all(Caller::is_done) {
                break;
            }
        }
        self.play(SECOND * 5);
        self.net.assert_clean();
        self.callers
            .iter()
            .filter(|caller| caller.status.is_some() || !self.net.world().loses_legs)
            .map(|caller| caller.status.expect("the caller was told nothing"))
            .collect()
    }

    fn receive(&mut self, request: &Incoming, behaviour: Behaviour, extra: Extra) {
        let same_call = |invite: &Incoming| invite.call_id() == request.call_id();
        let answer = extra.clone().sdp(&sdp(1, &["sendrecv"]));
        match (request.method(), behaviour) {
            (ACK, _) => {}
            (REFER, Behaviour::AnswersAfterPrack) if !request.recipient_tag().is_empty() => {
                _ = request.reply(501)
            }
            (REFER, Behaviour::Rings) => _ = request.reply(202),
            (REFER, _) => {
                let target = request.reply(202).address(Name::ReferTo).unwrap().uri.to_string();
                self.dial(request.to().uri.user, &target, Manner::CancelsAfter(SECOND * 10), "");
            }
            // A recall by third-party control, which nobody else would hang up.
            (INVITE, _)
                if request.recipient_tag().is_empty()
                    && request.sdp().is_none()
                    && behaviour != Behaviour::Rings =>
            {
                request.reply_with(200, answer);
                self.leaving.push((request.line(), self.net.now() + SECOND * 6));
            }
            (INVITE, _) if !request.recipient_tag().is_empty() => {
                _ = request.reply_with(200, answer)
            }
            (INVITE, Behaviour::Answers) => {
                _ = request.reply_with(180, extra).reply_with(200, answer)
            }
            (INVITE, Behaviour::HangsUp) => {
                request.reply_with(200, answer);
                self.leaving.push((request.line(), self.net.now() + SECOND));
            }
            (INVITE, Behaviour::AnswersAfterPrack) => {
                request.reply_reliably(183, 1, answer);
                self.awaiting_prack.push((request.clone(), extra));
            }
            (INVITE, Behaviour::Rings) => {
                self.ringing.push((request.reply_with(180, extra).clone(), self.net.now() + SECOND))
            }
            (INVITE, Behaviour::Rejects(status)) => _ = request.reply_with(status, extra),
            (INVITE, Behaviour::Deflects(to)) => {
                _ = request.reply_with(302, extra.and(&format!("Contact: <tel:{to}>")))
            }
            (PRACK, _) => {
                request.reply(200);
                for (invite, extra) in
                    self.awaiting_prack.extract_if(.., |(invite, _)| same_call(invite))
                {
                    invite.reply_with(200, extra);
                }
            }
            (CANCEL, _) => {
                request.reply(487);
                self.ringing.retain(|(invite, _)| !same_call(invite));
            }
            _ => _ = request.reply(200),
        }
    }
}

impl Caller {
    fn is_done(&self) -> bool {
        self.status.is_some() && self.line.is_none()
    }

    fn play(&mut self, now: Moment) {
        while let Some(response) = self.invite.take() {
            if response
                .rseq()
                .is_some_and(|rseq| self.pracked.insert((response.recipient_tag().into(), rseq)))
            {
                response.prack(with(""));
            }
            if response.status() == 200 {
                (self.line, self.next) = (Some(response.ack()), now + SECOND);
            }
            self.status = self.status.or(Some(response.status()).filter(|status| *status >= 200));
        }
        if matches!(self.manner, Manner::CancelsAfter(patience) if self.dialled + patience <= now)
            && self.status.is_none()
        {
            self.invite.cancel("");
        }
        while let Some(response) = self.pending.as_ref().and_then(Outgoing::take) {
            if response.status() == 200 {
                response.ack();
            }
            self.pending = self.pending.take().filter(|_| response.status() < 200);
        }
        if let (Manner::Transfers(target, patience), Some(line)) = (self.manner, &self.line)
            && self.next <= now
        {
            line.send(REFER, with(&format!("Refer-To: <{}>", sip(target))));
            (self.manner, self.next) = (Manner::Talks, now + patience);
        }
        if self.next <= now && self.pending.is_none() {
            match (self.offers.pop(), &self.line) {
                (Some(direction), Some(line)) => {
                    self.pending =
                        Some(line.send(INVITE, offer(9 - self.offers.len() as u32, &[direction])))
                }
                _ => drop(self.line.take().map(|line| line.send(BYE, with("")))),
            }
        }
    }
}
