//! Multipart bodies (RFC 2046 5.1, RFC 5621), read in place.

use memchr::memmem;

use super::Name;
use super::syntax::{self, Params};

const MAX_DEPTH: usize = 4;
const MAX_PARTS: usize = 32;

type Part<'a> = (&'a str, &'a [u8]);

/// Refuses a body past the limits. One that is merely unreadable is for its recipient to judge.
pub fn check(content_type: &str, body: &[u8]) -> Result<(), &'static str> {
    walk((content_type, body), 0, &mut 0, &mut |_| {})
}

/// The body itself or the parts of it that have this media type.
pub fn parts<'a>(
    content_type: &'a str,
    body: &'a [u8],
    media_type: &str,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    // Nearly every body has one such part at most, which then costs no allocation.
    let (mut first, mut rest) = (None, Vec::new());
    let _ = walk((content_type, body), 0, &mut 0, &mut |(found, part)| match first {
        _ if !found.eq_ignore_ascii_case(media_type) => {}
        None => first = Some(part),
        Some(_) => rest.push(part),
    });
    first.into_iter().chain(rest)
}

fn walk<'a>(
    (content_type, body): Part<'a>,
    depth: usize,
    count: &mut usize,
    visit: &mut impl FnMut(Part<'a>),
) -> Result<(), &'static str> {
    let (media_type, params) = Params::after(content_type);
    let multipart =
        media_type.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("multipart/"));
    let Some(boundary) = params.get("boundary").filter(|_| multipart) else {
        visit((media_type, body));
        return Ok(());
    };
    if depth == MAX_DEPTH {
        return Err("Multipart Body Deeper Than 4");
    }
    for part in split(body, syntax::unquote(boundary)) {
        *count += 1;
        if *count > MAX_PARTS {
            return Err("Multipart Body Of More Than 32 Parts");
        }
        walk(read_part(part), depth + 1, count, visit)?;
    }
    Ok(())
}

/// Each part, from the line break that ends its delimiter.
pub(super) fn split<'a>(body: &'a [u8], boundary: &str) -> Vec<&'a [u8]> {
    let delimiter = format!("--{boundary}");
    let (mut parts, mut start) = (Vec::new(), None);
    for at in memmem::find_iter(body, &delimiter) {
        let (before, after) = (&body[..at], &body[at + delimiter.len()..]);
        let last = after.starts_with(b"--");
        let whole_line = last || after.first().is_some_and(u8::is_ascii_whitespace);
        if !whole_line || at > 0 && !before.ends_with(b"\r\n") {
            continue;
        }
        parts.extend(start.and_then(|start| body.get(start..at - 2)));
        start = Some(at + delimiter.len());
        if last || parts.len() > MAX_PARTS {
            return parts;
        }
    }
    parts.extend(start.map(|start| &body[start..]));
    parts
}

pub(super) fn read_part(part: &[u8]) -> Part<'_> {
    let Some(end) = memmem::find(part, b"\r\n\r\n") else { return ("", &[]) };
    let head = str::from_utf8(&part[..end]).unwrap_or("");
    let mut line_starts = head.match_indices("\r\n").map(|(at, _)| &head[at + 2..]);
    let content_type = line_starts.find_map(|rest| {
        let (name, value) = rest.split_once(':')?;
        let mut breaks = value.match_indices("\r\n").map(|(at, _)| at);
        let end = breaks.find(|at| !value[at + 2..].starts_with([' ', '\t']));
        (Name::parse(name.trim_ascii_end().as_bytes()) == Name::ContentType)
            .then(|| &value[..end.unwrap_or(value.len())])
    });
    (content_type.unwrap_or("text/plain"), &part[end + 4..])
}

/// The Content-Type and body that hold these parts, each with its own headers.
pub(super) fn mixed(parts: [Vec<u8>; 2]) -> (String, Vec<u8>) {
    let is_free = |boundary: &String| {
        parts.iter().all(|part| memmem::find(part, boundary.as_bytes()).is_none())
    };
    let boundary = (1u32..)
        .map(|number| format!("mmtel-part-{number}"))
        .find(is_free)
        .expect("a body is finite");
    let mut body = Vec::new();
    for part in &parts {
        body.extend([b"--", boundary.as_bytes(), b"\r\n", part, b"\r\n"].concat());
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    (format!("multipart/mixed;boundary={boundary}"), body)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nested(depth: usize) -> (String, Vec<u8>) {
        let leaf = ("application/sdp".to_owned(), b"v=0\r\n\xff".to_vec());
        (0..depth).fold(leaf, |(media_type, body), _| {
            let part =
                [format!("Content-Type:\r\n {media_type}\r\n\r\n").as_bytes(), &body].concat();
            mixed([b"\r\nplain text".to_vec(), part])
        })
    }

    #[test]
    fn a_part_is_found_byte_for_byte_at_every_allowed_depth() {
        for depth in 0..=MAX_DEPTH {
            let (media_type, body) = nested(depth);
            assert_eq!(
                parts(&media_type, &body, "Application/SDP").collect::<Vec<_>>(),
                [b"v=0\r\n\xff"]
            );
            assert_eq!(check(&media_type, &body), Ok(()));
        }
    }

    #[test]
    fn depth_and_count_are_limited() {
        let (media_type, body) = nested(MAX_DEPTH + 1);
        assert_eq!(check(&media_type, &body), Err("Multipart Body Deeper Than 4"));
        let wide = |count| {
            check(
                "multipart/mixed;boundary=\"b\"",
                ("--b\r\n\r\nx\r\n".repeat(count) + "--b--").as_bytes(),
            )
        };
        assert_eq!(wide(MAX_PARTS), Ok(()));
        assert_eq!(wide(MAX_PARTS + 1), Err("Multipart Body Of More Than 32 Parts"));
    }

    #[test]
    fn a_boundary_counts_only_as_a_whole_line() {
        let body = b"--b\r\nContent-Type: a/b\r\n\r\nx --b\r\n--b2\r\n--b--";
        assert_eq!(
            parts("multipart/mixed; boundary=b", body, "a/b").next(),
            Some(&b"x --b\r\n--b2"[..])
        );
    }
}
