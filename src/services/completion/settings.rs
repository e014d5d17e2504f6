//! The `[completion]` table: the timers of TS 24.642 4.8 and its network options.
//! `config/mmtel.toml` explains each key.

use std::time::Duration;

use serde::Deserialize;

use super::super::settings::Admission;
use super::Kind;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub activation: Activation,
    pub announce_result: bool,
    /// Whether confirming CCNR with the key ends the ringing (4.5.4.2.1.1.4).
    pub cancel_ringing: bool,
    pub recall: RecallBy,
    pub subscribe_via: SubscribeVia,
    /// A SUBSCRIBE that does not show an offer of ours.
    pub unoffered: Admission,
    /// Behind that proof. It is no key of the file: the server keeps it in its store.
    #[serde(skip)]
    pub secret: u128,
    pub caller_queue: u8,
    pub callee_queue: u8,
    pub retention: bool,
    pub identical: Identical,
    /// Whether calls that offer different media are different (4.5.4.2.3.2.3).
    pub identical_media: bool,
    pub after_diversion: AfterDiversion,
    pub divert_completion_call: bool,
    pub on_forwarding: OnForwarding,
    xcap_root: Option<String>,
    /// Where this server serves Ut, if it does. It is no key: the port may not be known before.
    #[serde(skip)]
    pub ut_root: Option<String>,
    #[serde(with = "humantime_serde")]
    pub t1: Duration,
    #[serde(with = "humantime_serde")]
    pub t2: Duration,
    pub t3: PerService,
    #[serde(with = "humantime_serde")]
    pub t4: Duration,
    #[serde(with = "humantime_serde")]
    pub t5: Duration,
    pub t7: PerService,
    #[serde(with = "humantime_serde")]
    pub t8: Duration,
    #[serde(with = "humantime_serde")]
    pub t9: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Activation {
    Ask,
    Automatic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum RecallBy {
    /// Falls back to the other.
    #[serde(rename = "refer")]
    Refer,
    #[serde(rename = "3pcc")]
    ThirdPartyControl,
}

/// How a SUBSCRIBE reaches another server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SubscribeVia {
    Scscf,
    Direct,
}

/// A second request for the same call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Identical {
    Refuse,
    New,
}

/// At whom completion is offered for a call that the served user has diverted (4.6.8).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AfterDiversion {
    Target,
    /// After CFB, CFNR and CFNL; otherwise at the target.
    Served,
    Nobody,
}

/// What becomes of waiting requests when the callee switches CFU on (4.6.8.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnForwarding {
    Cancel,
    Suspend,
}

/// One duration, or a table with one for each service.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a duration such as \"45m\", or a table of ccbs, ccnr and ccnl"
)]
pub enum PerService {
    All(#[serde(with = "humantime_serde")] Duration),
    Each {
        #[serde(with = "humantime_serde")]
        ccbs: Duration,
        #[serde(with = "humantime_serde")]
        ccnr: Duration,
        #[serde(with = "humantime_serde")]
        ccnl: Duration,
    },
}

impl PerService {
    pub fn of(self, kind: Kind) -> Duration {
        match self {
            Self::All(duration) => duration,
            Self::Each { ccbs, ccnr, ccnl } => [ccbs, ccnr, ccnl][kind as usize],
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        let (seconds, minutes) = (Duration::from_secs, Duration::from_mins);
        Self {
            activation: Activation::Ask,
            announce_result: true,
            cancel_ringing: true,
            recall: RecallBy::Refer,
            subscribe_via: SubscribeVia::Scscf,
            unoffered: Admission::Reject,
            secret: 0,
            caller_queue: 5,
            callee_queue: 5,
            retention: true,
            identical: Identical::Refuse,
            identical_media: true,
            after_diversion: AfterDiversion::Target,
            divert_completion_call: false,
            on_forwarding: OnForwarding::Cancel,
            xcap_root: None,
            ut_root: None,
            t1: seconds(20),
            t2: seconds(10),
            t3: PerService::Each { ccbs: minutes(45), ccnr: minutes(90), ccnl: minutes(180) },
            t4: seconds(20),
            t5: seconds(15),
            t7: PerService::All(minutes(190)),
            t8: seconds(5),
            t9: seconds(30),
        }
    }
}

impl Settings {
    /// The URL of the XCAP root, without a slash at its end.
    pub fn xcap_root(&self, domain: &str) -> String {
        let known = self.xcap_root.as_ref().or(self.ut_root.as_ref());
        known.map_or_else(|| format!("http://xcap.{domain}"), |it| it.trim_end_matches('/').into())
    }

    /// The first key that is out of bounds, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let within = |timer: Duration, least, most| {
            (Duration::from_secs(least)..=Duration::from_secs(most)).contains(&timer)
        };
        let each = |holds: &dyn Fn(Kind) -> bool| Kind::ALL.iter().all(|kind| holds(*kind));
        let is_url = |root: &String| {
            root.starts_with("http")
                && root.len() <= 256
                && crate::sip::Uri::parse(root).is_some()
                && !root.contains('\\')
        };
        let checks = [
            (within(self.t1, 15, 120), "completion.t1", "must be from 15s to 120s"),
            (within(self.t2, 10, 60), "completion.t2", "must be from 10s to 60s"),
            (
                each(&|kind| within(self.t3.of(kind), 1, 180 * 60)),
                "completion.t3",
                "must be from 1s to 180m",
            ),
            (within(self.t4, 1, 20), "completion.t4", "must be from 1s to 20s"),
            (within(self.t5, 0, 20), "completion.t5", "must be at most 20s"),
            (
                each(&|kind| within(self.t7.of(kind), 1, 190 * 60)),
                "completion.t7",
                "must be from 1s to 190m",
            ),
            (
                each(&|kind| self.t7.of(kind) > self.t3.of(kind)),
                "completion.t7",
                "must be longer than completion.t3",
            ),
            (within(self.t8, 0, 10), "completion.t8", "must be at most 10s"),
            (within(self.t9, 1, 30), "completion.t9", "must be from 1s to 30s"),
            (
                (1..=5).contains(&self.caller_queue),
                "completion.caller_queue",
                "must be from 1 to 5",
            ),
            (self.callee_queue <= 5, "completion.callee_queue", "must be from 0 to 5"),
            (
                self.xcap_root.as_ref().is_none_or(is_url),
                "completion.xcap_root",
                "must be an http or https URL of at most 256 bytes",
            ),
        ];
        checks
            .into_iter()
            .find(|(holds, ..)| !holds)
            .map_or(Ok(()), |(_, key, why)| Err((key, why)))
    }
}
