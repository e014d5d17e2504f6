//! What is in a mailbox: the body `application/simple-message-summary` (RFC 3842 5.2), and its JSON.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::sip::syntax;

pub const MAX_BODY: usize = 8192;

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "Told")]
pub struct Summary {
    pub waiting: bool,
    /// At most one for each class.
    pub messages: Box<[Count]>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Count {
    pub class: Class,
    pub new: u32,
    pub old: u32,
    pub new_urgent: u32,
    pub old_urgent: u32,
}

/// The context classes of RFC 3458 6.2 and RFC 3938.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Class {
    #[default]
    Voice,
    Video,
    Fax,
    Pager,
    Multimedia,
    Text,
    None,
}

/// In the order of [`Class`].
const LINES: [(Class, &str); 7] = [
    (Class::Voice, "Voice-Message"),
    (Class::Video, "Video-Message"),
    (Class::Fax, "Fax-Message"),
    (Class::Pager, "Pager-Message"),
    (Class::Multimedia, "Multimedia-Message"),
    (Class::Text, "Text-Message"),
    (Class::None, "None"),
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Told {
    /// Unless it is told, whether anything is new.
    waiting: Option<bool>,
    #[serde(default)]
    messages: Vec<Count>,
}

impl TryFrom<Told> for Summary {
    type Error = &'static str;

    fn try_from(Told { waiting, mut messages }: Told) -> Result<Self, Self::Error> {
        messages.sort_by_key(|count| count.class as u8);
        if messages.windows(2).any(|pair| pair[0].class == pair[1].class) {
            return Err("a class of messages is counted twice");
        }
        let waiting = waiting.unwrap_or_else(|| messages.iter().any(|count| count.new > 0));
        Ok(Self { waiting, messages: messages.into() })
    }
}

/// `new/old`. A count that is too large stands for the largest (RFC 3842 3.5).
fn pair(text: &str) -> Option<(u32, u32)> {
    let count = |digits: &str| {
        let digits = syntax::trim(digits);
        let is_count = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_count.then(|| digits.parse().unwrap_or(u32::MAX))
    };
    let (new, old) = text.split_once('/')?;
    Some((count(new)?, count(old)?))
}

impl Count {
    /// `new/old`, and perhaps the urgent ones among them in parentheses.
    pub fn read(class: Class, text: &str) -> Option<Self> {
        let (all, urgent) = text.split_once('(').unwrap_or((text, "0/0)"));
        let (new, old) = pair(all)?;
        let (new_urgent, old_urgent) = pair(syntax::trim(urgent).strip_suffix(')')?)?;
        Some(Self { class, new, old, new_urgent, old_urgent })
    }
}

impl Summary {
    /// Takes the lines in any order, and passes over those that it does not know. The headers of
    /// single messages are left out, since they would name callers who have withheld themselves.
    pub fn read(body: &[u8]) -> Result<Self, &'static str> {
        let text = String::from_utf8_lossy(body);
        let mut told = Told { waiting: None, messages: Vec::new() };
        for line in text.trim_start().lines().take_while(|line| !line.trim().is_empty()) {
            let (name, value) = line.split_once(':').ok_or("a line has no colon")?;
            let is = |known: &str| known.eq_ignore_ascii_case(name.trim());
            if is("Messages-Waiting") {
                let status = ["no", "yes"].map(|word| word.eq_ignore_ascii_case(value.trim()));
                if status == [false; 2] || told.waiting.replace(status[1]).is_some() {
                    return Err("Messages-Waiting must say yes or no, once");
                }
            } else if let Some((class, _)) = LINES.iter().find(|(_, known)| is(known)) {
                let count = Count::read(*class, value.trim());
                told.messages.push(count.ok_or("a count must be new/old, or new/old (new/old)")?);
            }
        }
        told.waiting.ok_or("Messages-Waiting is missing")?;
        told.try_into()
    }

    /// `account` is a URI.
    pub fn write(&self, account: &str) -> Vec<u8> {
        let status = if self.waiting { "yes" } else { "no" };
        let mut text = format!("Messages-Waiting: {status}\r\nMessage-Account: {account}\r\n");
        for Count { class, new, old, new_urgent, old_urgent } in &self.messages {
            let name = LINES[*class as usize].1;
            _ = write!(text, "{name}: {new}/{old} ({new_urgent}/{old_urgent})\r\n");
        }
        text.into_bytes()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_voicemail_systems_write_is_read() {
        let count = Count { new: 3, old: 1, ..Count::default() };
        for body in [
            // Asterisk, whose account is the number to dial.
            "Messages-Waiting: yes\r\nVoice-Message: 3/1 (0/0)\r\nMessage-Account: sip:*97@192.0.2.9\r\n",
            // Kazoo.
            "Message-Account: sip:a@h\r\nMessages-Waiting: yes\r\nVoice-Message: 3/1 (0/0)\r\n\r\n",
            "messages-waiting :YES\nx-vendor: 1\nvoice-message: 3 / 1\n\nFrom: <sip:a@h>\nFax-Message: 1/1",
        ] {
            let expected = Summary { waiting: true, messages: [count].into() };
            assert_eq!(Summary::read(body.as_bytes()), Ok(expected), "{body}");
        }
        let huge = Count::read(Class::Fax, "99999999999999999999/0").unwrap();
        assert_eq!(huge.new, u32::MAX);
    }

    #[test]
    fn what_is_unclear_is_refused() {
        for body in [
            "",
            "Voice-Message: 1/0",
            "Messages-Waiting: perhaps",
            "Messages-Waiting: yes\nMessages-Waiting: no",
            "Messages-Waiting: yes\nVoice-Message: -1/0",
            "Messages-Waiting: yes\nVoice-Message: 1/0 (1/0",
            "Messages-Waiting: yes\nVoice-Message: 1/0\nVoice-Message: 2/0",
        ] {
            assert!(Summary::read(body.as_bytes()).is_err(), "{body}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(3842),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_summary_survives_both_forms(waiting: bool, counts: [Option<[u32; 4]>; 7]) {
            let count = |((class, _), counts): ((Class, &str), Option<[u32; 4]>)| {
                let [new, old, new_urgent, old_urgent] = counts?;
                Some(Count { class, new, old, new_urgent, old_urgent })
            };
            let messages = LINES.into_iter().zip(counts).filter_map(count).collect();
            let summary = Summary { waiting, messages };
            prop_assert_eq!(&Summary::read(&summary.write("sip:a@h")).unwrap(), &summary);
            let json = serde_json::to_string(&summary).unwrap();
            prop_assert_eq!(serde_json::from_str::<Summary>(&json).unwrap(), summary);
        }
    }
}
