//! The three forms of a profile. Whatever can be read can be edited, stored and converted.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::choice;
use crate::numbering::Plan;
use crate::profile::{Documents, Error, Form, Profile, ServiceBits};

const BITS: [ServiceBits; 3] = [ServiceBits::Integer, ServiceBits::FirstWord, ServiceBits::TopBit];

/// The first byte picks the order of the service bits, and the rest are the datasets.
pub fn datasets(input: &[u8]) {
    let (bits, bytes) = choice(input);
    let form = Form::Binary(BITS[bits % BITS.len()]);
    check(Documents { standard: Some(STANDARD.encode(bytes)), ..Documents::none(form) });
}

pub fn xml(input: &[u8]) {
    file(input, Form::Xml);
}

pub fn json(input: &[u8]) {
    file(input, Form::Json);
}

fn file(input: &[u8], form: Form) {
    match Documents::from_file(input, ServiceBits::Integer) {
        Ok(documents) if documents.form == form => check(documents),
        _ => {}
    }
}

fn check(documents: Documents) {
    let plan = &Plan::default();
    let Ok(Some(profile)) = documents.read(plan) else { return };
    let read = |documents: &Documents| match documents.read(plan) {
        Ok(profile) => profile.unwrap_or_default(),
        Err(error) => panic!("{error} in what we wrote: {documents:?}"),
    };
    let written = |mut documents: Documents, profile: &Profile| match documents.write(profile, plan)
    {
        Ok(()) => Some(documents),
        Err(Error::CannotHold { .. }) => None,
        Err(error) => panic!("{error} on writing {}", profile.to_json()),
    };
    documents.warnings(&profile);

    let json = written(Documents::none(Form::Json), &profile).expect("JSON holds any profile");
    assert_eq!(read(&json), profile);
    // The other forms may lose what makes no difference to a call, but only once.
    for form in [Form::Xml, Form::Binary(ServiceBits::Integer)] {
        if let Some(once) = written(Documents::none(form), &profile).as_ref().map(read) {
            let twice = written(Documents::none(form), &once).as_ref().map(read);
            assert_eq!(twice, Some(once), "in {form:?}");
        }
    }

    let mut wanted = profile.clone();
    if wanted.apply_shortcuts(&[("forward_busy", "+15550199")], plan).is_ok()
        && let Some(edited) = written(documents, &wanted).as_ref().map(read)
    {
        assert!(edited.to_json().to_string().contains("+15550199"), "the edit is lost");
        assert_eq!(edited.oir.provision.runs(), profile.oir.provision.runs());
        assert_eq!(edited.hold, profile.hold);
    }
}
