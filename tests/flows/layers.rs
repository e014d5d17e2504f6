//! Holds the source to the table of modules in docs/architecture.md, and the core to doing no I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Each module of the table, with all that it may use, itself included.
fn layers() -> BTreeMap<String, BTreeSet<String>> {
    let page = fs::read_to_string(format!("{ROOT}/docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| Module |")).skip(2);
    let names = |cell: &str| Vec::from_iter(cell.split('`').skip(1).step_by(2).map(String::from));
    let (mut layers, mut tools) = (BTreeMap::<_, BTreeSet<_>>::new(), None);
    for row in table.take_while(|line| line.starts_with('|')) {
        let cells: Vec<_> = row.split('|').collect();
        let modules = names(cells[1]);
        let mut usable = BTreeSet::from_iter(modules.clone());
        usable.extend(tools.get_or_insert(modules.clone()).clone());
        for used in names(cells[3]) {
            let above = layers.get(&used).unwrap_or_else(|| panic!("{used} is not above {row}"));
            usable.extend(above.clone());
        }
        layers.extend(modules.into_iter().map(|module| (module, usable.clone())));
    }
    layers
}

/// Each file of the product, as its module, its path under src, and its text without comments and tests.
fn sources(folder: &Path) -> Vec<(String, String, String)> {
    let mut found = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.strip_prefix(format!("{ROOT}/src")).unwrap().to_str().unwrap();
        if path.file_stem().unwrap() == "tests" || ["lib.rs", "main.rs"].contains(&name) {
            continue;
        } else if path.is_dir() {
            found.extend(sources(&path));
        } else if name.ends_with(".rs") {
            let text = fs::read_to_string(&path).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
            let module = name.split(['/', '.']).next().unwrap();
            found.push((module.into(), name.into(), code.join(" ")));
        }
    }
    found
}

/// The modules that this code names after `crate::`, alone or in a list.
fn imports(code: &str) -> Vec<&str> {
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    let is_no_name = |letter: char| !letter.is_alphanumeric() && letter != '_';
    let names = paths.filter_map(|path| path.trim_start().split(is_no_name).next());
    names.filter(|name| !name.is_empty()).collect()
}

#[test]
fn imports_are_found_alone_and_in_lists() {
    let code = "use crate::{call, sip::Uri, }; use crate::engine::{self, Now}; crate::tls::load()";
    assert_eq!(imports(code), ["call", "sip", "engine", "tls"]);
}

#[test]
fn each_module_has_a_row_and_uses_only_what_that_allows() {
    let (layers, sources) = (layers(), sources(&Path::new(ROOT).join("src")));
    let modules: BTreeSet<_> = sources.iter().map(|(module, ..)| module).collect();
    assert_eq!(modules, layers.keys().collect());
    for (module, path, code) in &sources {
        for used in imports(code) {
            assert!(layers[module].contains(used), "src/{path} uses {used}");
        }
    }
}

#[test]
fn the_core_has_no_socket_clock_file_thread_or_log() {
    const OUTSIDE: [&str; 13] = [
        "tokio",
        "async fn",
        "UdpSocket",
        "TcpStream",
        "Instant::",
        "SystemTime",
        "Timestamp::now",
        "Zoned::now",
        "std::fs",
        "std::env",
        "thread::",
        "tracing::",
        "println!",
    ];
    let core = &layers()["engine"];
    for (module, path, code) in sources(&Path::new(ROOT).join("src")) {
        if core.contains(&module) && path != "media/library.rs" {
            assert_eq!(OUTSIDE.iter().find(|word| code.contains(*word)), None, "in src/{path}");
        }
    }
}
