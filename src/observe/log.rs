//! The log: one line an event on standard error, as text or JSON.
//!
//! Whatever a field holds is escaped, cut to length and masked here, so that no caller can forget.

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::panic;
use std::sync::{Arc, LazyLock};

use prometheus::IntCounter;
use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber, span};

use super::settings::{Log, LogFormat};
use super::spool::{Spool, Writer};
use crate::current::Current;

const CAPACITY: usize = 4 << 20;
const MAX_FIELD: usize = 2000;
/// Fewer digits are a port, a status or a short code, not a subscriber's number.
const NUMBER_DIGITS: usize = 7;

pub(super) static DROPPED: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "Log lines lost because standard error did not take them";
    IntCounter::new("mmtel_log_lines_dropped_total", help).expect("the name is valid")
});

static SETTINGS: LazyLock<Current<Log>> = LazyLock::new(Current::default);

pub fn configure(settings: &Log) {
    SETTINGS.set(settings.clone());
    tracing::callsite::rebuild_interest_cache();
}

/// Starts the log of this process. Dropping the writer flushes it.
pub fn start(settings: &Log) -> io::Result<Writer> {
    let writer = Spool::start("log", CAPACITY, |lines| {
        if io::stderr().write_all(lines).is_err() {
            DROPPED.inc_by(memchr::memchr_iter(b'\n', lines).count() as u64);
        }
    })?;
    configure(settings);
    let logger = Logger { spool: writer.spool().clone() };
    tracing::subscriber::set_global_default(logger).map_err(io::Error::other)?;
    // The usual hook would block on standard error, and could print a number.
    panic::set_hook(Box::new(|panic| tracing::error!(%panic, "internal error")));
    Ok(writer)
}

struct Logger {
    spool: Arc<Spool>,
}

impl Subscriber for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
            && *metadata.level() <= Level::from(SETTINGS.get().level)
            && metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(Level::from(SETTINGS.get().level).into())
    }

    fn event(&self, event: &Event<'_>) {
        let settings = SETTINGS.get();
        let mut line = Line::new(&settings, *event.metadata().level());
        event.record(&mut line);
        if !self.spool.push(line.finish().as_bytes()) {
            DROPPED.inc();
        }
    }

    // No span is ever enabled.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// A line being written. The message comes first, as tracing records it first.
struct Line<'a> {
    settings: &'a Log,
    text: String,
}

impl<'a> Line<'a> {
    fn new(settings: &'a Log, level: Level) -> Self {
        let (mut text, time) = (String::with_capacity(256), jiff::Timestamp::now());
        _ = match settings.format {
            LogFormat::Text => write!(text, "{time:.3} {level:5}"),
            LogFormat::Json => write!(text, r#"{{"time":"{time:.3}","level":"{level}""#),
        };
        Self { settings, text }
    }

    fn add(&mut self, name: &str, value: impl fmt::Display) {
        _ = match self.settings.format {
            LogFormat::Text => write!(self.text, " {name}={value}"),
            LogFormat::Json => write!(self.text, r#","{name}":{value}"#),
        };
    }

    fn add_text(&mut self, name: &str, text: &str) {
        let mut text = text[..text.floor_char_boundary(MAX_FIELD)].to_owned();
        if self.settings.mask_numbers {
            // An ICID is there to be searched for, and is often a long run of digits.
            mask(&mut text, if name == "icid" { Digits::AfterPlus } else { Digits::Any });
        }
        let plain = |byte: u8| byte.is_ascii_graphic() && !b"\"=\\".contains(&byte);
        match self.settings.format {
            LogFormat::Json => self.add(name, Value::String(text)),
            LogFormat::Text if name == "message" => {
                self.text.push(' ');
                self.text.extend(text.chars().map(|it| if it.is_control() { '?' } else { it }));
            }
            LogFormat::Text if !text.is_empty() && text.bytes().all(plain) => self.add(name, text),
            LogFormat::Text => self.add(name, format_args!("{text:?}")),
        }
    }

    fn finish(self) -> String {
        match self.settings.format {
            LogFormat::Text => self.text + "\n",
            LogFormat::Json => self.text + "}\n",
        }
    }
}

impl Visit for Line<'_> {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add_text(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.add_text(field.name(), &format!("{value:?}"));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field.name(), value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field.name(), value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field.name(), value);
    }
}

#[derive(PartialEq)]
enum Digits {
    Any,
    AfterPlus,
}

/// Keeps the first two and the last two digits of each number.
fn mask(text: &mut String, which: Digits) {
    let mut start = 0;
    while start < text.len() {
        let bytes = text.as_bytes();
        let length = bytes[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        if length >= NUMBER_DIGITS && (which == Digits::Any || bytes[..start].ends_with(b"+")) {
            text.replace_range(start + 2..start + length - 2, &"*".repeat(length - 4));
        }
        start += length + 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The line without its time.
    fn line(format: LogFormat, mask_numbers: bool, fields: &[(&str, &str)]) -> String {
        let settings = Log { format, mask_numbers, ..Log::default() };
        let mut line = Line::new(&settings, Level::WARN);
        fields.iter().for_each(|(name, value)| line.add_text(name, value));
        line.finish().split_once('Z').unwrap().1.into()
    }

    #[test]
    fn numbers_are_masked_in_any_field_unless_that_is_turned_off() {
        let fields = [("rule", "é5550100-at-127.0.0.1:45060"), ("icid", "1234567890+15550100")];
        let masked = " WARN  rule=\"é55***00-at-127.0.0.1:45060\" icid=1234567890+15****00\n";
        assert_eq!(line(LogFormat::Text, true, &fields), masked);
        assert!(line(LogFormat::Text, false, &fields).contains("é5550100"));
    }

    #[test]
    fn a_peers_text_can_forge_neither_a_line_nor_a_field() {
        let fields = [("message", "a\nb"), ("cause", "x\" level=INFO\r\n\x1b[2J")];
        let text = " WARN  a?b cause=\"x\\\" level=INFO\\r\\n\\u{1b}[2J\"\n";
        assert_eq!(line(LogFormat::Text, true, &fields), text);
        let json = r#"","level":"WARN","message":"a\nb","cause":"x\" level=INFO\r\n\u001b[2J"}"#;
        assert_eq!(line(LogFormat::Json, true, &fields), format!("{json}\n"));
        assert!(line(LogFormat::Text, true, &[("cause", &"é".repeat(9999))]).len() < 2100);
    }
}
