//! What the server can say.

use crate::labels::labels;

macro_rules! prompts {
    ($($variant:ident = $name:literal,)+) => {
        labels! {
            /// Its word is also the name of its files, less the extension.
            Prompt { $($variant = $name,)+ }
        }

        /// The files of each.
        pub(super) static BUILT_IN: [[&[u8]; 3]; Prompt::ALL.len()] = [$([
            include_bytes!(concat!("prompts/", $name, ".wav")),
            include_bytes!(concat!("prompts/", $name, ".amr")),
            include_bytes!(concat!("prompts/", $name, ".awb")),
        ],)+];
    };
}

prompts! {
    CompletionBusy = "completion-busy",
    CompletionNoReply = "completion-no-reply",
    CompletionUnavailable = "completion-unavailable",
    CompletionAccepted = "completion-accepted",
    CompletionDeniedForNow = "completion-denied-for-now",
    CompletionDenied = "completion-denied",
    CompletionAlreadyActive = "completion-already-active",
    CompletionCancelled = "completion-cancelled",
    CompletionConnecting = "completion-connecting",
    CompletionBusyAgain = "completion-busy-again",
    CompletionFailed = "completion-failed",
    Ringing = "ringing",
    AlertingTone = "alerting-tone",
    OutgoingBarred = "outgoing-barred",
    IncomingBarred = "incoming-barred",
    AnonymousRejected = "anonymous-rejected",
    Forwarded = "forwarded",
    Waiting = "waiting",
    Held = "held",
    CodeOn = "code-on",
    CodeOff = "code-off",
    CodePasswordChanged = "code-password-changed",
    CodeInvalid = "code-invalid",
    CodeNotAllowed = "code-not-allowed",
    CodeNoNumber = "code-no-number",
    CodeWrongPassword = "code-wrong-password",
    CodeBlocked = "code-blocked",
    CodeTryLater = "code-try-later",
    Zero = "word-0",
    One = "word-1",
    Two = "word-2",
    Three = "word-3",
    Four = "word-4",
    Five = "word-5",
    Six = "word-6",
    Seven = "word-7",
    Eight = "word-8",
    Nine = "word-9",
    Ten = "word-10",
    Fifteen = "word-15",
    Twenty = "word-20",
    Thirty = "word-30",
    Plus = "word-plus",
    After = "word-after",
    Seconds = "word-seconds",
    Number = "word-number",
    Always = "word-always",
    Busy = "word-busy",
    NoReply = "word-no-reply",
    NotReachable = "word-not-reachable",
    Outgoing = "word-outgoing",
    International = "word-international",
    ExceptHome = "word-except-home",
    Incoming = "word-incoming",
    Roaming = "word-roaming",
    Video = "word-video",
}

impl Prompt {
    pub fn file_name(self) -> String {
        format!("{}.wav", self.as_str())
    }

    /// The word for a digit or a plus.
    pub fn for_key(key: char) -> Option<Self> {
        match key {
            '+' => Some(Self::Plus),
            _ => Some(Self::ALL[Self::Zero as usize + key.to_digit(10)? as usize]),
        }
    }
}
