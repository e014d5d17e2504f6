//! The examples of docs/ut.md, run as they stand.

use std::path::Path;

use super::*;

#[test]
fn the_examples_print_what_the_page_shows() {
    let server = Server::start(UT);
    let blocks = include_str!("../../../docs/ut.md").split("```console\n").skip(1);
    let (mut script, mut expected, mut goes_on) = (String::new(), String::new(), false);
    for line in blocks.flat_map(|block| block.split("```").next().unwrap().lines()) {
        match line.strip_prefix("$ ").or(goes_on.then_some(line)) {
            Some(command) => script.extend([command, "\n"]),
            None => expected.push_str(line),
        }
        goes_on = line.ends_with('\\');
    }
    let programs = Path::new(env!("CARGO_BIN_EXE_mmtel")).parent().unwrap().display();
    let output = Command::new("bash")
        .args(["-euc", &script.replace("http://127.0.0.1:8081", &roots(&server)[0])])
        .env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()))
        .envs([("MMTEL_ADMIN", &*server.admin), ("no_proxy", "*")])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8(output.stdout).unwrap().replace('\n', ""), expected);
    assert_eq!(call(&server, "+15550100"), "+15550199");
}
