use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::numbering::Plan;

/// The document of the examples in RFC 4825 8.2.3.
const SIBLINGS: &str = r#"<r><a n="1"/><a n="2"/><!--c--><b n="1"/></r>"#;

fn selector(text: &str) -> Result<Selector, Error> {
    let (selector, query) = text.split_once('?').unwrap_or((text, ""));
    Selector::parse(selector.as_bytes(), query.as_bytes(), &SERVICES)
}

fn fetched(document: &str, text: &str) -> Result<String, Error> {
    Ok(get(document, &selector(text)?)?.1)
}

/// Without the declarations that a PUT adds to the root.
fn after_put(text: &str, body: &str) -> Result<String, Error> {
    let changed = put(SIBLINGS, &selector(text)?, body)?.0;
    Ok(changed.split_once('>').unwrap().1.strip_suffix("</r>").unwrap().into())
}

fn kind(outcome: Result<String, Error>) -> &'static str {
    match outcome.unwrap_err() {
        Error::BadRequest(_) => "400",
        Error::NotFound(_) => "404",
        Error::Conflict(conflict, _) => conflict.name(),
    }
}

#[test]
fn a_step_selects_by_name_position_and_attribute() {
    for text in ["r/a[2]", "*/*[2]", "r/a%5B@n=%222%22%5D", "r/ss:a[2][@n='&#50;']"] {
        assert_eq!(fetched(SIBLINGS, text).unwrap(), r#"<a n="2"/>"#, "{text}");
    }
    assert_eq!(fetched(SIBLINGS, "r/b/@n").unwrap(), "1");
    assert_eq!(fetched("<r><a n='x/]&amp;'/></r>", "r/a[@n='x/]&amp;']/@n").unwrap(), "x/]&amp;");
    for text in ["r/a", "r/a[0]", "r/a[3]", "r/a[1][@n='2']", "r/b/@m", "", "r/", "r//b", "r/.."] {
        assert_eq!(kind(fetched(SIBLINGS, text)), "404", "{text}");
    }
}

#[test]
fn prefixes_are_bound_by_the_query() {
    let document = r#"<r xmlns:v="urn:v(1)"><v:a>theirs</v:a><a>ours</a></r>"#;
    let theirs = fetched(document, "r/x:a?other(x(y))xmlns(x=urn:no) xmlns(x=urn:v^(1^))");
    assert_eq!(theirs.unwrap(), "<v:a>theirs</v:a>");
    assert_eq!(fetched(document, "r/a").unwrap(), "<a>ours</a>");
    assert_eq!(fetched(document, "r/a/namespace::*").unwrap(), r#"<a xmlns:v="urn:v(1)"/>"#);
    let (deep, long) = (["a"; 33].join("/"), "a".repeat(5000));
    for text in ["r/v:a", "r?xmlns(x=", "r?xmlns(xml=urn:x)", "r/%FF", &deep, &long] {
        assert_eq!(kind(fetched(document, text)), "400", "{text}");
    }
}

#[test]
fn a_new_element_goes_where_the_rfc_puts_it() {
    for (text, body, expected) in [
        ("r/a[@n='3']", r#"<a n="3"/>"#, r#"<a n="1"/><a n="2"/><a n="3"/><!--c--><b n="1"/>"#),
        ("r/a[1][@n='3']", r#"<a n="3"/>"#, r#"<a n="3"/><a n="1"/><a n="2"/><!--c--><b n="1"/>"#),
        ("r/*[2][@n='3']", r#"<b n="3"/>"#, r#"<a n="1"/><b n="3"/><a n="2"/><!--c--><b n="1"/>"#),
        ("r/c", "<?xml version='1.0'?>\n<c/>\n", r#"<a n="1"/><a n="2"/><!--c--><b n="1"/><c/>"#),
        ("r/b/c", "<cp:c/>", r#"<a n="1"/><a n="2"/><!--c--><b n="1"><cp:c/></b>"#),
        ("r/a[1]", "<a/>", r#"<a/><a n="2"/><!--c--><b n="1"/>"#),
        ("r/b/@n", "'x\"'", r#"<a n="1"/><a n="2"/><!--c--><b n="x&quot;"/>"#),
        ("r/b/@m", "y", r#"<a n="1"/><a n="2"/><!--c--><b m="y" n="1"/>"#),
    ] {
        assert_eq!(after_put(text, body).unwrap(), expected, "{text}");
    }
}

#[test]
fn an_edit_that_is_not_idempotent_or_not_one_node_is_refused() {
    for (text, body, expected) in [
        ("r/a[@n='3']", r#"<a n="4"/>"#, "cannot-insert"),
        ("r/a[1]", "<b/>", "cannot-insert"),
        ("r/a[4]", "<a/>", "cannot-insert"),
        ("r/a", "<a/>", "cannot-insert"),
        ("other", "<other/>", "cannot-insert"),
        ("r/a[@n='1']/@n", "5", "cannot-insert"),
        ("r/b/@xmlns", "urn:x", "cannot-insert"),
        ("r/*[4]", "<c xmlns='urn:x'/>", "cannot-insert"),
        ("r/c/d", "<d/>", "no-parent"),
        ("r/c/@d", "1", "no-parent"),
        ("r/c", "<c/><c/>", "not-xml-frag"),
        ("r/c", "<c/></body><body>", "not-xml-frag"),
        ("r/c", "text", "not-xml-frag"),
        ("r/b/@n", "<", "not-xml-att-value"),
        ("r/b/@n", "1\" m='2", "not-xml-att-value"),
    ] {
        assert_eq!(kind(after_put(text, body)), expected, "{text} {body}");
    }
    let deleted = |text| delete(SIBLINGS, &selector(text)?);
    assert_eq!(deleted("r/a[2]").unwrap(), r#"<r><a n="1"/><!--c--><b n="1"/></r>"#);
    assert_eq!(kind(deleted("r/a[1]")), "cannot-delete");
    assert_eq!(kind(deleted("r/c")), "404");
}

#[test]
fn a_path_gives_the_password_apart_and_no_error_shows_it() {
    let plan = Plan::new(&Default::default(), "ims.example.net");
    let user = "users/sip%3A%2B15550100%3A1234%40ims.example.net";
    let path = format!("/ut/simservs.ngn.etsi.org/{user}/simservs.xml/%7E%7E/a/b");
    let read = Path::parse(&path, "/ut/", &plan).unwrap();
    assert_eq!(read.owner.unwrap().to_string(), "tel:+15550100");
    assert_eq!((read.password.as_deref(), read.selector), (Some("1234"), Some("a/b")));
    let segments: Vec<_> = path.split('/').collect();
    for missing in 1..=6 {
        let path = [&segments[..missing], &segments[missing + 1..]].concat().join("/");
        let error = Path::parse(&path, "/ut", &plan).err().unwrap();
        assert!(!error.contains("1234") && !error.contains("555"), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4825),
        failure_persistence: None,
        ..ProptestConfig::with_cases(2000)
    })]

    #[test]
    fn what_was_put_is_what_is_got(
        steps in r#"(r|\*)(/(a|b|c|\*|é)(\[[0-3]\])?(\[@n='[1-3]'\])?){1,2}[\]\['"/@%]?"#,
        body in r#"<(a|b|c)( n="[1-3]")?/>"#,
    ) {
        if let Ok(selector) = selector(&steps) && let Ok((changed, _)) = put(SIBLINGS, &selector, &body) {
            prop_assert_eq!(get(&changed, &selector).unwrap().1, body.clone());
            prop_assert_eq!(put(&changed, &selector, &body).unwrap(), (changed, false));
        }
    }
}
