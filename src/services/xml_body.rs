//! Reads the small XML bodies by which phones and networks ask for services.

use roxmltree::{Document, ParsingOptions};

const MAX_BYTES: usize = 4096;
/// This also limits the depth.
const MAX_NODES: u32 = 64;

/// The status and the phrase to refuse a request with.
pub type Fault = (u16, &'static str);

/// The phrases of [`parse`], for one kind of body.
macro_rules! phrases {
    ($kind:literal) => {
        [
            concat!($kind, " Body Over 4096 Bytes"),
            concat!($kind, " Body Is Not UTF-8"),
            concat!($kind, " Body Of More Than 64 Nodes"),
            concat!($kind, " Body Is Not Well-Formed"),
        ]
    };
}
pub(super) use phrases;

pub fn parse<'a>(body: &'a [u8], phrases: &[&'static str; 4]) -> Result<Document<'a>, Fault> {
    let [too_long, not_text, too_many, malformed] = *phrases;
    if body.len() > MAX_BYTES {
        return Err((413, too_long));
    }
    let text = str::from_utf8(body).map_err(|_| (400, not_text))?;
    let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    // Some phones start the part with an empty line.
    Document::parse_with_options(text.trim(), options).map_err(|error| match error {
        roxmltree::Error::NodesLimitReached => (400, too_many),
        _ => (400, malformed),
    })
}
