//! History-Info (RFC 7044), also as its predecessor RFC 4244 wrote it.

use super::syntax::{self, Params};
use super::{Address, Content, Headers, Name, Uri};
use crate::saved::saved;

/// The entries of a request, oldest first. One that is not edited keeps its text.
#[derive(Clone, Debug, Default)]
pub struct History(pub Vec<Entry>);

saved!(History(_));

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry(String);

saved!(Entry(_));

impl History {
    pub fn of(message: &impl Headers) -> Self {
        Self(message.values(Name::HistoryInfo).map(|value| Entry(value.to_owned())).collect())
    }

    /// How often the call has been diverted. RFC 4244 senders may mark a diversion only by the
    /// Reason in the entry before it.
    pub fn diversions(&self) -> usize {
        let with_cause =
            self.0.iter().filter(|entry| entry.uri().is_some_and(|uri| uri.params.has("cause")));
        let earlier = self.0.split_last().map_or(&[][..], |(_, earlier)| earlier);
        let tagged = |entry: &Entry| ["mp", "rc", "np"].iter().any(|tag| entry.params().has(tag));
        match with_cause.count() {
            0 if !self.0.iter().any(tagged) => {
                earlier.iter().filter(|entry| entry.header("Reason").is_some()).count()
            }
            count => count,
        }
    }

    /// The index below `parent` that follows all those in use.
    pub fn next_index(&self, parent: &str) -> String {
        let child = |entry: &Entry| {
            syntax::number::<u32>(entry.index().strip_prefix(parent)?.strip_prefix('.')?)
        };
        format!("{parent}.{}", u64::from(self.0.iter().filter_map(child).max().unwrap_or(0)) + 1)
    }

    /// Edits the entries of a message. If none changes, its headers stay as they came.
    pub fn edit(content: &mut Content<'_>, edit: impl FnMut(&mut Entry)) {
        let old = Self::of(content);
        let mut new = old.clone();
        new.0.iter_mut().for_each(edit);
        if new.0 != old.0 {
            new.apply(content);
        }
    }

    pub fn apply(&self, content: &mut Content<'_>) {
        content.set(
            Name::HistoryInfo,
            self.0.iter().map(Entry::as_str).collect::<Vec<_>>().join(", "),
        );
    }
}

impl Entry {
    /// `tag` is empty, or `mp` or `rc` with the index that this target came from.
    pub fn new(uri: &str, index: &str, tag: &str) -> Self {
        let separator = if tag.is_empty() { "" } else { ";" };
        Self(format!("<{uri}>;index={index}{separator}{tag}"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn uri(&self) -> Option<Uri<'_>> {
        Address::parse(&self.0).map(|address| address.uri)
    }

    fn params(&self) -> Params<'_> {
        Params::after(&self.0).1
    }

    /// The index, or 1 for an entry that lacks a usable one.
    pub fn index(&self) -> &str {
        let is_index =
            |index: &&str| index.split('.').all(|level| syntax::number::<u32>(level).is_some());
        self.params().get("index").filter(is_index).unwrap_or("1")
    }

    /// The index of the other user's entry that this target was mapped from.
    pub fn mapped_from(&self) -> Option<&str> {
        self.params().get("mp")
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.uri()?.header(name)
    }

    pub fn is_private(&self) -> bool {
        self.header("Privacy").is_some_and(|value| value.to_ascii_lowercase().contains("history"))
    }

    pub fn make_private(&mut self) {
        if !self.is_private() {
            self.add_header("Privacy", "history");
        }
    }

    /// Escapes a header into the URI.
    pub fn add_header(&mut self, name: &str, value: &str) {
        if let Some(uri) = self.uri() {
            let separator = if uri.headers.is_empty() { "" } else { "&" };
            let (front, headers) = (uri.without_headers(), uri.headers);
            *self = self
                .with_uri(&format!("{front}?{headers}{separator}{name}={}", syntax::escape(value)));
        }
    }

    /// Changes the address, keeping what the entry says about the diversion.
    pub fn readdress(&mut self, address: &str) {
        let (mut text, uri) = (address.to_owned(), self.uri());
        if let Some(cause) = uri.and_then(|uri| uri.param("cause")) {
            text += &format!(";cause={cause}");
        }
        if let Some(uri) = uri.filter(|uri| !uri.headers.is_empty()) {
            text += &format!("?{}", uri.headers);
        }
        *self = self.with_uri(&text);
    }

    fn with_uri(&self, uri: &str) -> Self {
        Self(format!("<{uri}>{}", self.params().0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn history(text: &str) -> History {
        History::of(&Content::new().with(Name::HistoryInfo, text))
    }

    #[test]
    fn diversions_are_counted_in_both_styles() {
        assert_eq!(
            history("<sip:a@h>;index=1, <sip:b@h;cause=302>;index=1.1;mp=1").diversions(),
            1
        );
        assert_eq!(
            history("<sip:a@h?Reason=SIP%3Bcause%3D486>;index=1, <sip:b@h>;index=1.1").diversions(),
            1
        );
        let forked = "<sip:a@h>;index=1, <sip:a@d1?Reason=SIP%3Bcause%3D408>;index=1.1;rc=1, <sip:a@d2>;index=1.2;rc=1";
        assert_eq!(history(forked).diversions(), 0);
        assert_eq!(history(forked).next_index("1"), "1.3");
        let sparse = history("<sip:a@h>;index=1.4294967295, <sip:b@h>;index=11.7");
        assert_eq!([sparse.next_index("1"), sparse.next_index("2")], ["1.4294967296", "2.1"]);
    }

    #[test]
    fn headers_are_escaped_into_the_uri() {
        let mut entry = Entry::new("sip:a@h;cause=302", "1.1", "mp=1");
        entry.add_header("Reason", "Q.850;cause=17;text=\"a>b\"");
        entry.make_private();
        entry.readdress("sip:b@h");
        let uri =
            "sip:b@h;cause=302?Reason=Q.850%3Bcause%3D17%3Btext%3D%22a%3Eb%22&Privacy=history";
        assert_eq!(entry.as_str(), format!("<{uri}>;index=1.1;mp=1"));
    }
}
