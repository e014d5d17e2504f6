//! Between a subscriber's documents and their ServiceData (TS 29.364 8.2).

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};

use super::part::{Part, PerPart, Value};
use crate::profile::{self, Documents, Form};
use crate::sh::{Content, Format, Settings, XmlEncoding};

#[derive(Clone, Copy, Debug)]
pub struct Codec {
    form: Form,
    xml_encoding: XmlEncoding,
}

impl Codec {
    pub fn new(settings: &Settings) -> Self {
        let form = match settings.format {
            Format::Xml => Form::Xml,
            Format::Binary => Form::Binary(settings.service_bits),
        };
        Self { form, xml_encoding: settings.xml_encoding }
    }

    pub fn documents(self, values: &PerPart<Value>) -> Result<Documents, profile::Error> {
        let text = |part| match &values[part] {
            Value::Unreadable(cause) => Err(profile::Error::invalid("Sh-Data", cause)),
            Value::Document(_, content) if content.as_str().is_empty() => Ok(None),
            Value::Document(_, content) if self.is_xml(part) => xml(content.as_str()).map(Some),
            value => Ok(value.content().map(|content| content.as_str().into())),
        };
        Ok(Documents {
            form: self.form,
            standard: text(Part::Standard)?,
            alerting: text(Part::Alerting)?,
            extension: text(Part::Extension)?,
        })
    }

    /// The ServiceData of one of the documents, if that one exists.
    pub fn content(self, documents: &Documents, part: Part) -> Option<Content> {
        let text = match part {
            Part::Standard => documents.standard.as_deref(),
            Part::Alerting => documents.alerting.as_deref(),
            Part::Extension => documents.extension.as_deref(),
            Part::Aliases | Part::UserState => None,
        };
        text.map(|text| match self.xml_encoding {
            _ if !self.is_xml(part) => Content::Text(text.into()),
            XmlEncoding::Inline => Content::Markup(without_declaration(text).into()),
            XmlEncoding::Base64 => Content::Text(STANDARD.encode(text)),
        })
    }

    fn is_xml(self, part: Part) -> bool {
        part == Part::Extension || self.form == Form::Xml
    }
}

/// XML comes inline, as escaped text, or in base64 and then in any encoding.
fn xml(text: &str) -> Result<String, profile::Error> {
    if text.starts_with('<') {
        return Ok(without_declaration(text).into());
    }
    let letters: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let bytes = STANDARD_PAD_INDIFFERENT.decode(letters);
    let bytes =
        bytes.map_err(|_| profile::Error::invalid("ServiceData", "is neither XML nor base64"))?;
    Ok(without_declaration(&profile::text::decode(&bytes)?).into())
}

fn without_declaration(document: &str) -> &str {
    profile::xml::without_declaration(document).trim()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sh::Sequence;

    const INLINE: Codec = Codec { form: Form::Xml, xml_encoding: XmlEncoding::Inline };

    fn read(content: Content) -> Result<Documents, profile::Error> {
        let mut values = PerPart::default();
        values[Part::Standard] = Value::Document(Sequence(0), content);
        INLINE.documents(&values)
    }

    #[test]
    fn xml_is_read_inline_escaped_and_in_base64() {
        let latin1 = STANDARD.encode(b"<?xml version='1.0' encoding='ISO-8859-1'?>\n<\xe9/>");
        for content in [
            Content::Markup("<é/>".into()),
            Content::Text("<?xml version='1.0'?><é/>".into()),
            Content::Text(format!("{}\r\n{}", &latin1[..10], &latin1[10..])),
        ] {
            assert_eq!(read(content).unwrap().standard.as_deref(), Some("<é/>"));
        }
        assert!(read(Content::Text(String::new())).unwrap().is_empty());
        let error = read(Content::Text("what?".into())).unwrap_err();
        assert_eq!(error.to_string(), "ServiceData: is neither XML nor base64");
    }

    #[test]
    fn xml_is_written_as_configured() {
        let documents = Documents { standard: Some("<a/>".into()), ..Documents::none(Form::Xml) };
        let base64 = Codec { xml_encoding: XmlEncoding::Base64, ..INLINE };
        assert_eq!(
            INLINE.content(&documents, Part::Standard),
            Some(Content::Markup("<a/>".into()))
        );
        assert_eq!(
            base64.content(&documents, Part::Standard),
            Some(Content::Text("PGEvPg==".into()))
        );
        assert_eq!(INLINE.content(&documents, Part::Extension), None);
    }
}
