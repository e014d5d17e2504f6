//! What keeps web pages out of a port without a token. A browser would let them reach loopback.

use axum::http::{HeaderMap, header};

/// Why the request may be a foreign page's, if it may.
pub fn objection(headers: &HeaderMap) -> Option<&'static str> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = text(header::HOST.as_str());
    let is_own = |origin: &str| {
        let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
        authority.zip(host).is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
    };
    // A browser sends no Origin with the GET of an image or a link, but says where it comes from.
    let is_foreign =
        text("sec-fetch-site").is_some_and(|it| !["same-origin", "none"].contains(&it));
    if !host.is_none_or(is_address) {
        Some("without `admin.token`, Host must be localhost or an IP address")
    } else if is_foreign || !text(header::ORIGIN.as_str()).is_none_or(is_own) {
        Some("without `admin.token`, no other web page may use this port")
    } else {
        None
    }
}

/// A page can point a name of its own at loopback, and is then of the same origin as this port.
fn is_address(host: &str) -> bool {
    let name = host.split(':').next().unwrap_or_default();
    host.starts_with('[')
        || name.eq_ignore_ascii_case("localhost")
        || name.parse::<std::net::Ipv4Addr>().is_ok()
}
