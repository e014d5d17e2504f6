//! The words of a script. One that is not listed stands for one that is, so every line does something.

use std::str::Split;

pub struct Words<'a>(pub Split<'a, char>);

impl<'a> Words<'a> {
    fn word(&mut self) -> &'a str {
        self.0.next().unwrap_or("")
    }

    pub fn number(&mut self) -> usize {
        let word = self.word();
        word.parse().unwrap_or_else(|_| hash(word))
    }

    pub fn one_of(&mut self, choices: &[&'static str]) -> &'static str {
        let word = self.word();
        choices.iter().find(|name| **name == word).unwrap_or(&choices[hash(word) % choices.len()])
    }

    pub fn look_up<T: Copy>(&mut self, table: &[(&str, T)]) -> T {
        let word = self.word();
        let found = table.iter().find(|(name, _)| *name == word);
        found.unwrap_or(&table[hash(word) % table.len()]).1
    }

    /// One of these things, counted back from the latest.
    pub fn recent<'b, T>(&mut self, things: &'b mut [T]) -> Option<&'b mut T> {
        let back = self.number().checked_rem(things.len())?;
        things.iter_mut().nth_back(back)
    }
}

fn hash(word: &str) -> usize {
    word.bytes().fold(0, |sum: usize, byte| sum.wrapping_mul(31).wrapping_add(byte.into()))
}

pub const USERS: &[(&str, &str)] = &[
    ("alice", "sip:+12125550100@ims.example.net"),
    ("bob", "sip:+12125550101@ims.example.net"),
    ("carol", "tel:+12125550102"),
    ("dave", "sip:dave@ims.example.net"),
    ("police", "urn:service:sos"),
    ("factory", "sip:mmtel@conf-factory.ims.example.net"),
    ("monitor", "sip:198.51.100.1:5060;m=BS"),
];

pub const CASES: &[&str] = &["term", "orig", "orig-cdiv", "term;regstate=unreg"];

pub const METHODS: &[&str] = &[
    "INVITE",
    "ACK",
    "BYE",
    "PRACK",
    "UPDATE",
    "INFO",
    "REFER",
    "NOTIFY",
    "SUBSCRIBE",
    "PUBLISH",
    "MESSAGE",
    "REGISTER",
    "OPTIONS",
];

/// Those that end in `r` are sent reliably.
pub const STATUSES: &[&str] = &[
    "200", "100", "180", "180r", "181", "183", "183r", "199", "202", "302", "403", "408", "422",
    "480", "481", "486", "487", "488", "491", "500", "503", "603",
];

pub const WAITS: &[(&str, u64)] =
    &[("1s", 1), ("3s", 3), ("6s", 6), ("21s", 21), ("33s", 33), ("16m", 960), ("1h", 3600)];

pub const SETTINGS: &[(&str, &str)] = &[
    ("announce", r#"media.announce = ["barring", "diversion", "waiting", "hold"]"#),
    ("mrf", "media.server = 'sip:annc@198.51.100.9'\nmedia.prompt_url = 'http://example.net'"),
    ("automatic", "completion.activation = 'automatic'"),
    ("3pcc", "completion.recall = '3pcc'"),
    ("direct", "completion.subscribe_via = 'direct'"),
    ("suspend", "completion.on_forwarding = 'suspend'\ncompletion.retention = false"),
    ("retain", "diversion.on_invocation = 'retain'\ndiversion.on_rejection = 'continue-alerting'"),
    ("deliver", "diversion.limit = 1\ndiversion.at_limit = 'deliver'"),
    ("remind", "diversion.indication_timer = '1h'\ndiversion.diversion_header = true"),
    ("screen", "identity.screen_from = true\nidentity.anonymise_from_without_oip = true"),
    ("full", "overload.max_calls = 1"),
    ("no-timer", "calls.session_expires = '0s'"),
];

pub const PROFILES: &[(&str, &str)] = &[
    ("plain", r#"{"hold": true, "waiting": {"notify_caller": true}, "diversion": true}"#),
    ("private", r#"{"oir": {"mode": "permanent"}, "tir": {"mode": "permanent"}}"#),
    ("barred", r#"{"incoming_barring": {"rules": [{}]}, "outgoing_barring": {"rules": [{}]}}"#),
    (
        "away",
        r#"{"diversion": {"rules": [{"to": "+12125550102", "notify_served_user": true,
            "notify_served_user_on_outbound_call": true}]}}"#,
    ),
    (
        "voicemail",
        r#"{"waiting": true, "diversion": {"no_reply_timer": 5, "rules": [
            {"when": "busy", "to": "+12125550102"}, {"when": "no-answer", "to": "+12125550102"},
            {"when": "not-reachable", "to": "+12125550100"},
            {"when": "not-registered", "to": "sip:dave@ims.example.net"}]}}"#,
    ),
    (
        "completes",
        r#"{"completion_busy": true, "completion_no_reply": true, "completion_not_logged_in": true}"#,
    ),
    ("controls", r#"{"diversion": true, "incoming_barring": true, "oir": true, "waiting": true}"#),
    ("pending", "pending"),
    ("unavailable", "unavailable"),
];

macro_rules! sdp {
    ($version:literal $($more:literal)?) => {
        (
            "application/sdp",
            concat!(
                "v=0\r\no=- 7 ", $version, " IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\n",
                "t=0 0\r\nm=audio 4000 RTP/AVP 0\r\n", $($more)?
            ),
        )
    };
}

macro_rules! presence {
    ($basic:literal) => {
        (
            "application/pidf+xml",
            concat!(
                "<presence xmlns='urn:ietf:params:xml:ns:pidf'><tuple id='1'><status><basic>",
                $basic,
                "</basic></status></tuple></presence>"
            ),
        )
    };
}

/// Each with its media type.
pub const BODIES: &[(&str, (&str, &str))] = &[
    ("-", ("", "")),
    ("audio", sdp!(1)),
    ("hold", sdp!(2 "a=sendonly\r\n")),
    ("held", sdp!(2 "a=recvonly\r\n")),
    ("video", sdp!(3 "m=video 4002 RTP/AVP 99\r\n")),
    ("unreserved", sdp!(1 "a=curr:qos local none\r\na=des:qos mandatory local sendrecv\r\n")),
    ("reserved", sdp!(2 "a=curr:qos local sendrecv\r\na=des:qos mandatory local sendrecv\r\n")),
    ("queued", ("application/call-completion", "cc-state: queued\r\ncc-service-retention: true")),
    ("ready", ("application/call-completion", "cc-state: ready\r\n")),
    ("closed", presence!("closed")),
    ("open", presence!("open")),
    ("key", ("application/dtmf-relay", "Signal=5\r\n")),
    ("progress", ("message/sipfrag", "SIP/2.0 200 OK\r\n")),
];
