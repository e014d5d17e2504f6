//! XCAP paths and node selectors, and the edits that they select.

use crate::numbering::Plan;
use crate::profile::xml;
use crate::xcap::{self, Path, SERVICES, Selector, Terminal};

const DOCUMENT: &str = r#"<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap"
    xmlns:cp="urn:ietf:params:xml:ns:common-policy"><communication-waiting active='true'/>
  <communication-diversion active="true"><!-- é --><cp:ruleset>
    <cp:rule id="a"><cp:conditions><busy/></cp:conditions></cp:rule><cp:rule id="b&amp;"/>
  </cp:ruleset></communication-diversion></simservs>"#;

/// A GET gives what was put, and nothing once that is deleted (RFC 4825 8.2.3, 8.4). The first line
/// is the selector with its query, and the rest the body.
pub fn xcap(input: &[u8]) {
    let (target, body) = input.split_at(memchr::memchr(b'\n', input).unwrap_or(input.len()));
    let target = String::from_utf8_lossy(target);
    let (path, query) = target.split_once('?').unwrap_or((&target, ""));
    let in_path = Path::parse(path, "", &Plan::default()).ok().and_then(|path| path.selector);
    let selector = Selector::parse(in_path.unwrap_or(path).as_bytes(), query.as_bytes(), &SERVICES);
    let Ok(selector) = selector else { return };
    let existed = xcap::get(DOCUMENT, &selector).is_ok();
    if selector.terminal == Terminal::Namespaces {
        return;
    }
    let deletes = |document: &str| {
        if let Ok(smaller) = xcap::delete(document, &selector) {
            assert!(xml::parse(&smaller).is_ok(), "{smaller}");
            assert!(xcap::get(&smaller, &selector).is_err(), "{smaller}");
        }
    };
    deletes(DOCUMENT);

    let put = xcap::decode(body).and_then(|body| xcap::put(DOCUMENT, &selector, &body));
    let Ok((changed, is_new)) = put else { return };
    assert_eq!(is_new, !existed);
    let (_, node) = xcap::get(&changed, &selector).expect("what was put can be fetched");
    if selector.terminal == Terminal::Element {
        assert!(String::from_utf8_lossy(body).contains(&node), "{node}");
        assert_eq!(xcap::put(&changed, &selector, &node), Ok((changed.clone(), false)));
    }
    deletes(&changed);
}
