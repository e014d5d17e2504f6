//! The operator's catalogue of alerting tones and ringing signals (TS 24.182, TS 24.183).

use serde::Deserialize;
use smol_str::SmolStr;

use super::description::Description;
use super::{Prompt, Settings};
use crate::sip::Uri;

/// Users choose one by two digits.
const MAX_TONES: usize = 99;
const MAX_NAME: usize = 32;
const MAX_URL: usize = 512;

/// How a caller gets an alerting tone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ToneModel {
    /// In an early dialog beside the callee's.
    #[default]
    Forking,
    /// In the one dialog that then becomes the call.
    Gateway,
}

impl Settings {
    pub(super) fn check_tones(&self) -> Result<(), (&'static str, &'static str)> {
        let is_name = |(at, name): (usize, &SmolStr)| {
            let is_plain = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
            (1..=MAX_NAME).contains(&name.len())
                && name.bytes().all(is_plain)
                && !self.tones[..at].contains(name)
        };
        let is_url = |url: &String| url.len() <= MAX_URL && Uri::parse(url).is_some();
        let has_source =
            self.tone_url.is_some() || self.tone_folder.is_some() && self.server.is_none();
        if self.tones.len() > MAX_TONES || !self.tones.iter().enumerate().all(is_name) {
            Err(("media.tones", "must be up to 99 different names of 1 to 32 of a-z, 0-9 and -"))
        } else if !self.tone_url.iter().all(is_url) {
            Err(("media.tone_url", "must be a URL of up to 512 bytes"))
        } else if !self.tones.is_empty() && !has_source {
            Err(("media.tones", "needs media.tone_url, or without media.server media.tone_folder"))
        } else {
            Ok(())
        }
    }

    /// Where a phone or a media server finds a tone, if it is one of the catalogue.
    pub fn tone_url(&self, name: &str) -> Option<String> {
        let folder = self.tone_url.as_deref().filter(|_| self.tones.iter().any(|it| it == name))?;
        Some(format!("{}/{name}.wav", folder.strip_suffix('/').unwrap_or(folder)))
    }

    /// The Request-URI that has the external server repeat a tone, or else the standard one.
    pub fn server_uri_of_tone(&self, name: Option<&str>) -> Option<String> {
        match name.and_then(|name| self.tone_url(name)) {
            Some(url) => self.server_uri_of(&url, true),
            None => self.server_uri(Prompt::AlertingTone, true),
        }
    }
}

/// The description with each accepted stream marked as an alerting tone (RFC 4796).
pub fn as_alerting_tone(description: &[u8]) -> Vec<u8> {
    Description::read(description).rewritten(|_, section, out| {
        out.extend(section.lines.iter().filter(|line| !line.starts_with(b"a=content:")));
        out.extend(section.enabled.then_some("a=content:g.3gpp.cat"));
    })
}
