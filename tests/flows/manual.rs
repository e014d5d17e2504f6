//! The profiles that docs/services offers for pasting.

use std::fs;

use crate::numbering::Plan;
use crate::profile::{Documents, Profile, ServiceBits};

/// The profile in each fenced block of that language, read as `subscriber set` reads a file.
fn profiles(page: &str, text: &str, language: &str) -> Vec<Profile> {
    let blocks = text.split("```").skip(1).step_by(2);
    let read = |block: &str| {
        Documents::from_file(block.trim().as_bytes(), ServiceBits::default())
            .and_then(|documents| documents.read(&Plan::default()))
            .unwrap_or_else(|error| panic!("{page}: {error}"))
            .unwrap()
    };
    blocks.filter_map(|block| block.strip_prefix(language)).map(read).collect()
}

#[test]
fn each_page_has_a_profile_that_loads_and_says_the_same_in_both_forms() {
    let mut pages = 0;
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/services")).unwrap() {
        let entry = entry.unwrap();
        let page = entry.file_name().into_string().unwrap();
        let text = fs::read_to_string(entry.path()).unwrap();
        let [xml, mut json] = ["xml", "json"].map(|language| profiles(&page, &text, language));
        assert!(
            ["README.md", "announcements.md"].contains(&&*page) || !json.is_empty(),
            "{page} has no profile"
        );
        // These have no place in the standard document.
        json.retain(|profile| {
            profile.operator_barring.is_empty()
                && profile.multiple().is_none()
                && !profile.rare.personal_network.provision.runs()
                && profile.rare.charging == Default::default()
                && profile.rare.closed_groups.groups.is_empty()
                && !profile.rare.ringing_signal.provision.authorised
                && !profile.completion_not_logged_in.runs()
        });
        assert_eq!(xml, json, "{page}");
        pages += 1;
    }
    assert!(pages > 1);
}

#[test]
fn each_test_that_the_completion_page_names_exists() {
    let root = env!("CARGO_MANIFEST_DIR");
    let page = fs::read_to_string(format!("{root}/docs/services/completion.md")).unwrap();
    let named: Vec<_> = page.split('`').filter_map(|code| code.split_once("::")).collect();
    assert!(named.len() > 40);
    for (file, start) in named {
        let tests = fs::read_to_string(format!("{root}/tests/flows/completion/{file}.rs")).unwrap();
        assert!(tests.contains(&format!("#[test]\nfn {start}")), "{file}::{start}");
    }
}
