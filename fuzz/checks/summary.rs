//! The message summaries that voicemail systems send.

use crate::message_waiting::Summary;

/// What is read says the same once we have written it.
pub fn summary(input: &[u8]) {
    if let Ok(summary) = Summary::read(input) {
        assert_eq!(Summary::read(&summary.write("sip:a@h")), Ok(summary));
    }
}
