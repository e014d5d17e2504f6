mod library;
mod mixer;
mod negotiation;
mod settings;
mod stream;

use super::{Agreement, Settings};

fn settings(text: &str) -> Settings {
    toml::from_str(text).unwrap()
}

fn public() -> Settings {
    settings("address = ['198.51.100.1', '2001:db8::1']")
}

/// A description from 192.0.2.10 with these lines, which `|` separates, after the session's own.
fn sdp(lines: &str) -> Vec<u8> {
    let head = "v=0|o=- 1 1 IN IP4 192.0.2.10|s=-|c=IN IP4 192.0.2.10|t=0 0";
    format!("{head}|{lines}|").replace('|', "\r\n").into_bytes()
}

fn agree(lines: &str) -> Option<Agreement> {
    Agreement::of(&sdp(lines), &public())
}
