//! The links of the README and of every page that it leads to.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

/// A page without its blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

fn has_anchor(page: &Path, anchor: &str) -> bool {
    let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
    prose(page).lines().filter(|line| line.starts_with('#')).any(|line| {
        let heading = line.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        heading.chars().filter(is_kept).eq(anchor.chars())
    })
}

fn is_page(path: &Path) -> bool {
    path.extension() == Some("md".as_ref())
}

#[test]
fn every_link_leads_somewhere_and_some_link_to_every_page() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).canonicalize().unwrap();
    let link = Regex::new(r"\]\(([^#:)]*)(?:#([^)]*))?\)").unwrap();
    let (mut waiting, mut seen) = (vec![root.join("README.md")], BTreeSet::<PathBuf>::new());
    while let Some(page) = waiting.pop() {
        for found in link.captures_iter(&prose(&page)) {
            let place = format!("{}: {}", page.display(), &found[0]);
            let target = match &found[1] {
                "" => page.clone(),
                path => page.parent().unwrap().join(path).canonicalize().expect(&place),
            };
            assert!(found.get(2).is_none_or(|it| has_anchor(&target, it.as_str())), "{place}");
            if is_page(&target) && seen.insert(target.clone()) {
                waiting.push(target);
            }
        }
    }
    for folder in ["docs", "docs/services"] {
        let files = root.join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
        let lost: Vec<_> = files.filter(|file| is_page(file) && !seen.contains(file)).collect();
        assert!(lost.is_empty(), "{lost:?}");
    }
}
