//! Takes the parts of one media type out of a body that is passed on.

use super::body::{self, read_part, split};
use super::content::DESCRIBING;
use super::syntax::{self, Params};
use super::{Content, Headers, Name};

impl Content<'_> {
    /// The other parts keep their bytes. One that is left alone becomes the whole body, so this
    /// undoes [`Content::attach`]. Of a multipart that still [`mentions`] the type, only the session
    /// description stays.
    pub fn detach(&mut self, media_type: &str) {
        if self.part(media_type).is_some() {
            self.remove_parts(media_type);
        }
        let content_type = self.header(Name::ContentType).unwrap_or("");
        if mentions(content_type, self.body(), media_type) > 0 {
            let session =
                |sdp: &[u8]| (vec![(Name::ContentType, "application/sdp".into())], sdp.into());
            self.replace_body(self.sdp().map(session).unwrap_or_default());
        }
    }

    fn remove_parts(&mut self, media_type: &str) {
        let content_type = self.header(Name::ContentType).unwrap_or("");
        let mut kept = Vec::new();
        gather(content_type, self.body(), media_type, &mut kept);
        let alone = if let [only] = kept[..] { unwrapped(only) } else { None };
        let rest = match alone {
            Some(alone) => alone,
            None if kept.is_empty() => Default::default(),
            None => (vec![(Name::ContentType, content_type.into())], joined(content_type, &kept)),
        };
        self.replace_body(rest);
    }

    fn replace_body(&mut self, (headers, body): Whole) {
        let mut rest = std::mem::take(self).with_body("", body);
        rest.retain(|name, _| !DESCRIBING.contains(&name));
        headers.into_iter().for_each(|(name, value)| rest.add(name, value));
        *self = rest;
    }
}

/// How often a multipart body names the type. Where that is no part's header to us, a more lenient
/// reader may still find one.
pub fn mentions(content_type: &str, body: &[u8], media_type: &str) -> usize {
    let body = if is_multipart(content_type) { body } else { &[] };
    body.windows(media_type.len())
        .filter(|it| it.eq_ignore_ascii_case(media_type.as_bytes()))
        .count()
}

fn is_multipart(content_type: &str) -> bool {
    content_type
        .trim_start()
        .get(..10)
        .is_some_and(|start| start.eq_ignore_ascii_case("multipart/"))
}

fn boundary(content_type: &str) -> Option<&str> {
    let boundary = Params::after(content_type).1.get("boundary");
    boundary.filter(|_| is_multipart(content_type)).map(syntax::unquote)
}

/// Each part that is free of the media type. A nested multipart that is not gives up its own.
fn gather<'a>(content_type: &str, body: &'a [u8], media_type: &str, kept: &mut Vec<&'a [u8]>) {
    for part in boundary(content_type).map(|it| split(body, it)).unwrap_or_default() {
        let (content_type, body) = read_part(part);
        match body::parts(content_type, body, media_type).next() {
            Some(_) => gather(content_type, body, media_type, kept),
            None => kept.push(part),
        }
    }
}

/// The outer boundary is in none of the parts, however deep they lay.
fn joined(content_type: &str, parts: &[&[u8]]) -> Vec<u8> {
    let delimiter = format!("--{}", boundary(content_type).unwrap_or_default());
    let lines = parts.iter().flat_map(|part| [delimiter.as_bytes(), part, b"\r\n"]);
    lines.chain([delimiter.as_bytes(), b"--\r\n"]).collect::<Vec<_>>().concat()
}

type Whole = (Vec<(Name, String)>, Vec<u8>);

/// A part as the headers and body of a message, if its headers are fit for one.
fn unwrapped(part: &[u8]) -> Option<Whole> {
    let body = read_part(part).1;
    let head = str::from_utf8(&part[..part.len() - body.len()]).ok()?;
    let head = head.replace("\r\n ", " ").replace("\r\n\t", " ");
    let headers: Vec<_> = (head.split("\r\n").filter_map(|line| line.split_once(':')))
        .map(|(name, value)| (Name::parse(name.trim().as_bytes()), value.trim().to_owned()))
        .filter(|(name, _)| DESCRIBING.contains(name))
        .collect();
    let types = headers.iter().filter(|(name, _)| *name == Name::ContentType).count();
    let is_clean = headers.iter().all(|(_, value)| !value.contains(char::is_control));
    (types == 1 && is_clean).then(|| (headers, body.to_vec()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn described(content: &Content<'_>) -> (Vec<String>, String) {
        let headers = DESCRIBING.iter().flat_map(|name| content.lines(*name)).map(String::from);
        (headers.collect(), String::from_utf8_lossy(content.body()).into())
    }

    #[test]
    fn detaching_undoes_attaching() {
        let session = Content::new().with_body("application/sdp", &b"v=0\r\n"[..]);
        for before in [Content::new(), session.with(Name::ContentDisposition, "session")] {
            let mut content = before.clone();
            for _ in 0..3 {
                content.attach("a/b;x=1", "render", &b"<b/>"[..]);
            }
            content.detach("A/B");
            assert_eq!(described(&content), described(&before));
        }
    }

    #[test]
    fn other_parts_stay_at_any_depth() {
        let mut content = Content::new().with_body("application/sdp", &b"v=0\r\n"[..]);
        content.attach("a/b", "render", &b"secret"[..]);
        content.attach("c/d", "render", &b"\xff"[..]);
        content.detach("a/b");
        let found = ["application/sdp", "a/b", "c/d"].map(|it| content.part(it));
        assert_eq!(found, [Some(&b"v=0\r\n"[..]), None, Some(b"\xff")]);
        assert!(!described(&content).1.contains("secret"));
    }

    #[test]
    fn what_only_a_lenient_reader_would_take_for_a_part_goes_too() {
        let body = b"--b\r\nc: application/sdp\r\n\r\nv=0\r\n--b\nContent-Type: a/b\n\n2\r\n--b--";
        let mut content = Content::new().with_body("multipart/mixed;boundary=b", &body[..]);
        content.detach("a/b");
        assert_eq!(described(&content), (vec!["application/sdp".into()], "v=0".into()));
    }

    #[test]
    fn a_part_cannot_write_the_messages_headers() {
        let body = b"--b\r\nContent-Type: c/d\nTo: x\r\n\r\n1\r\n--b\r\nc: a/b\r\n\r\n2\r\n--b--";
        let mut content = Content::new().with_body("multipart/mixed;boundary=b", &body[..]);
        content.detach("a/b");
        assert_eq!(described(&content).0, ["multipart/mixed;boundary=b"]);
        assert_eq!(content.part("a/b"), None);
    }
}
