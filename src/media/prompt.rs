//! What the server can say.

use crate::labels::labels;

labels! {
    /// Its word is also the name of its files, less the extension.
    Prompt {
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
        OutgoingBarred = "outgoing-barred",
        IncomingBarred = "incoming-barred",
        AnonymousRejected = "anonymous-rejected",
        Forwarded = "forwarded",
        Waiting = "waiting",
        Held = "held",
    }
}

impl Prompt {
    pub fn file_name(self) -> String {
        format!("{}.wav", self.as_str())
    }
}
