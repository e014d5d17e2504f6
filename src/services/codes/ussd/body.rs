//! The `application/vnd.3gpp.ussd+xml` body (TS 24.390 5.1.3).

use super::super::syntax::MAX_KEYS;
use crate::services::xml_body::{Fault, kind};

pub const MEDIA_TYPE: &str = "application/vnd.3gpp.ussd+xml";

/// What a phone says. It has no `Debug`, since that may be a password.
#[derive(PartialEq, Eq)]
pub enum Said {
    Text(String),
    /// The phone could not put our question to its user.
    Error,
}

pub fn read(body: &[u8]) -> Result<Said, Fault> {
    let document = kind!("USSD").parse(body)?;
    let root = Some(document.root_element()).filter(|root| root.has_tag_name("ussd-data"));
    let child = |name| root?.children().find(|child| child.has_tag_name(name));
    if child("error-code").is_some() {
        return Ok(Said::Error);
    }
    let string = child("ussd-string").ok_or((400, "USSD Body Lacks ussd-string"))?;
    match string.text().unwrap_or_default().trim() {
        long if long.chars().count() > MAX_KEYS => Err((400, "USSD String Over 182 Characters")),
        string => Ok(Said::Text(string.into())),
    }
}

/// A text that is too long for a phone is cut short.
pub fn write(text: &str) -> Vec<u8> {
    let string: String = text.chars().take(MAX_KEYS).collect();
    let string = string.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<ussd-data><language>en</language>\
         <ussd-string>{string}</ussd-string></ussd-data>\r\n"
    )
    .into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_within_the_limit() {
        let text = "sip:a&b@example.net <\n1 é";
        assert!(read(&write(text)) == Ok(Said::Text(text.into())));
        assert!(read(&write(&"é".repeat(200))) == Ok(Said::Text("é".repeat(MAX_KEYS))));
    }

    #[test]
    fn each_fault_has_its_phrase() {
        let data = |inner: &str| format!("<ussd-data>{inner}</ussd-data>").into_bytes();
        for (body, phrase) in [
            (data(&" ".repeat(4096)), "Over 4096"),
            (b"<ussd-data>\xff</ussd-data>".to_vec(), "UTF-8"),
            (data("<ussd-string>"), "Well-Formed"),
            (b"<!DOCTYPE a [<!ENTITY b 'c'>]><ussd-data/>".to_vec(), "Well-Formed"),
            (data(&("<a>".repeat(500) + &"</a>".repeat(500))), "64 Nodes"),
            (b"<other><ussd-string>1</ussd-string></other>".to_vec(), "Lacks"),
            (data(&format!("<ussd-string>{}</ussd-string>", "1".repeat(183))), "182"),
        ] {
            assert!(read(&body).is_err_and(|(_, found)| found.contains(phrase)), "{phrase}");
        }
    }
}
