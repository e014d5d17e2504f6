//! Ladder diagrams as text: a column for each party, and time running down.

use std::fmt;

use serde::Serialize;

use crate::services::codes;
use crate::sip::{Headers, Message, Method, Name, Scheme, Uri};

/// Longer text is cut, so that one odd message cannot widen the whole diagram.
const MAX_LABEL: usize = 44;
const MAX_NOTE: usize = 160;
/// What an arrow needs besides its label: a dash and a space on each side, its head and a line.
const ARROW: usize = 6;

/// Its JSON is that of a recent call's ladder, without the details.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Ladder {
    #[serde(rename = "parties")]
    columns: Vec<String>,
    #[serde(rename = "steps")]
    rows: Vec<Row>,
}

/// An arrow between two columns, or a note at one if they are the same.
#[derive(Clone, Debug, Serialize)]
struct Row {
    from: usize,
    to: usize,
    label: String,
}

impl Ladder {
    /// Starts with these parties, left to right. Others join on the right when first named.
    pub fn new<'a>(parties: impl IntoIterator<Item = &'a str>) -> Self {
        let columns = parties.into_iter().map(|name| printable(name, MAX_LABEL)).collect();
        Self { columns, rows: Vec::new() }
    }

    pub fn message(&mut self, from: &str, to: &str, message: &Message) {
        self.arrow(from, to, &label(message));
    }

    pub fn arrow(&mut self, from: &str, to: &str, label: &str) {
        let (from, to, label) = (self.column(from), self.column(to), printable(label, MAX_LABEL));
        self.rows.push(Row { from, to, label });
    }

    /// Something that happens at one party, such as a decision or a timer.
    pub fn note(&mut self, party: &str, text: &str) {
        let column = self.column(party);
        self.rows.push(Row { from: column, to: column, label: printable(text, MAX_NOTE) });
    }

    fn column(&mut self, party: &str) -> usize {
        let name = printable(party, MAX_LABEL);
        self.columns.iter().position(|known| *known == name).unwrap_or_else(|| {
            self.columns.push(name);
            self.columns.len() - 1
        })
    }

    /// Where each party's line lies: as far left as the names and the labels allow.
    fn positions(&self) -> Vec<usize> {
        let mut positions: Vec<usize> = Vec::new();
        for (column, name) in self.columns.iter().enumerate() {
            let clear = column.checked_sub(1).map_or(0, |previous| {
                positions[previous] + width(&self.columns[previous]).div_ceil(2) + 2
            });
            let arrows =
                self.rows.iter().filter(|it| it.from != it.to && it.from.max(it.to) == column);
            let labels = arrows.map(|it| positions[it.from.min(it.to)] + width(&it.label) + ARROW);
            positions.push(labels.fold(clear + width(name) / 2, usize::max));
        }
        positions
    }
}

impl fmt::Display for Ladder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let positions = self.positions();
        let (mut heading, mut lines) = (Line::default(), Line::default());
        for (name, &position) in self.columns.iter().zip(&positions) {
            heading.put(position - width(name) / 2, name);
            lines.put(position, "|");
        }
        writeln!(formatter, "{heading}")?;
        for Row { from, to, label } in &self.rows {
            let mut line = lines.clone();
            let (left, right) = (positions[*from.min(to)], positions[*from.max(to)]);
            if from == to {
                line.put(left, &format!("* {label} "));
            } else {
                let shaft = format!("{:-^1$}", format!(" {label} "), right - left - 2);
                let arrow = if from < to { format!("{shaft}>") } else { format!("<{shaft}") };
                line.put(left + 1, &arrow);
            }
            writeln!(formatter, "{line}")?;
        }
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Line(Vec<char>);

impl Line {
    fn put(&mut self, start: usize, text: &str) {
        let end = start + width(text);
        self.0.resize(self.0.len().max(end), ' ');
        self.0.splice(start..end, text.chars());
    }
}

impl fmt::Display for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.iter().collect::<String>().trim_end())
    }
}

fn width(text: &str) -> usize {
    text.chars().count()
}

/// Peers write some of this text, and it goes to a terminal.
fn printable(text: &str, limit: usize) -> String {
    let safe = text.chars().map(|letter| if letter.is_control() { '?' } else { letter });
    if width(text) <= limit {
        safe.collect()
    } else {
        safe.take(limit - 3).chain("...".chars()).collect()
    }
}

/// A message in a few words, with the marks that the services leave on it.
pub fn label(message: &Message) -> String {
    let mut label = match (message.is_request(), message.method()) {
        (true, Method::Invite) if message.recipient_tag().is_empty() => invitation(message),
        (true, Method::Invite) => "re-INVITE".to_owned(),
        (true, _) => message.method_name().to_owned(),
        (false, Method::Invite) => {
            format!("{} {}", message.status(), String::from_utf8_lossy(message.phrase()))
        }
        (false, _) => format!("{} ({})", message.status(), message.method_name()),
    };
    if message.header(Name::Privacy).is_some_and(|privacy| privacy.contains("id")) {
        label += ", withheld";
    }
    let alerts = message.lines(Name::AlertInfo).any(|alert| alert.contains("call-waiting"));
    if alerts || message.part("application/vnd.3gpp.cw+xml").is_some() {
        label += ", waiting";
    }
    label
}

fn invitation(invite: &Message) -> String {
    let code = codes::concealed(&invite.uri());
    let uri = code.as_deref().and_then(Uri::parse).unwrap_or_else(|| invite.uri());
    let (user, _) = uri.subscriber();
    let has_user = (uri.is_sip() || uri.scheme == Scheme::Tel) && !user.is_empty();
    let target = if has_user { user } else { uri.base() };
    let marks = ["cause", "m"].map(|name| uri.param(name).map(|value| format!(";{name}={value}")));
    format!("INVITE {target}{}", marks.into_iter().flatten().collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(start: &str, method: &str, more: &str) -> Message {
        let text = format!(
            "{start}\r\nVia: SIP/2.0/UDP h;branch=z9hG4bK1\r\nFrom: <sip:a@h>;tag=1\r\n\
             To: <sip:b@h>\r\nCall-ID: 1\r\nCSeq: 1 {method}\r\n{more}\r\n"
        );
        Message::parse(text.as_bytes()).unwrap()
    }

    #[test]
    fn columns_are_as_wide_as_their_labels_need() {
        let mut ladder = Ladder::new(["Alice", "mmtel", "Bob"]);
        ladder.arrow("Alice", "mmtel", "INVITE");
        ladder.arrow("Bob", "mmtel", "486 Busy");
        ladder.note("mmtel", "CFB");
        ladder.arrow("mmtel", "Carol", "INVITE");
        let expected = "\
Alice       mmtel          Bob  Carol
  |- INVITE ->|             |     |
  |           |<- 486 Busy -|     |
  |           * CFB         |     |
  |           |----- INVITE ----->|
";
        assert_eq!(ladder.to_string(), expected);
    }

    #[test]
    fn labels_show_the_target_the_cause_and_the_marks_of_services() {
        let invite = "INVITE sip:+15550100@h;user=phone;cause=486 SIP/2.0";
        let waiting = "Alert-Info: <urn:alert:service:call-waiting>\r\n";
        for (message, expected) in [
            (message(invite, "INVITE", "Privacy: id\r\n"), "INVITE +15550100;cause=486, withheld"),
            (message("INVITE urn:service:sos SIP/2.0", "INVITE", ""), "INVITE urn:service:sos"),
            (message("SIP/2.0 180 Ringing", "INVITE", waiting), "180 Ringing, waiting"),
            (message("SIP/2.0 200 OK", "BYE", ""), "200 (BYE)"),
        ] {
            assert_eq!(label(&message), expected);
        }
    }

    #[test]
    fn a_peer_cannot_steer_the_terminal_or_stretch_the_diagram() {
        let mut ladder = Ladder::default();
        let start = format!("SIP/2.0 200 \x1b[2J{}", "é".repeat(500));
        ladder.message("a", "b", &message(&start, "INVITE", ""));
        let text = ladder.to_string();
        assert!(text.contains("200 ?[2Jé") && text.lines().all(|line| width(line) < 60), "{text}");
    }
}
