//! `mmtel generate`: completions and the manual page, from the same source as `--help`.

use std::io::{self, Write};

use clap::{Command, CommandFactory, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Outcome;

/// What `--help` has no place for.
const CLOSING: &str = include_str!("manual.roff");

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// A shell, or man
    what: What,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum What {
    Bash,
    Zsh,
    Fish,
    Man,
}

pub fn run(Arguments { what }: Arguments) -> Outcome {
    let command = super::Arguments::command().disable_help_subcommand(true);
    let text = match what {
        What::Bash => completions(Shell::Bash, command),
        What::Zsh => completions(Shell::Zsh, command),
        What::Fish => completions(Shell::Fish, command),
        What::Man => manual(command)?,
    };
    Ok(io::stdout().write_all(&text)?)
}

fn completions(shell: Shell, mut command: Command) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "mmtel", &mut script);
    script
}

/// One page for all commands, so that it can be searched.
fn manual(command: Command) -> io::Result<Vec<u8>> {
    let mut command = command.disable_help_flag(true).disable_version_flag(true);
    command.build();
    let (top, mut page) = (Man::new(command.clone()).title("MMTEL"), Vec::new());
    top.render_title(&mut page)?;
    // A flag must not be hyphenated.
    page.extend(b".nh\n.ad l\n");
    top.render_name_section(&mut page)?;
    page.extend(b".SH SYNOPSIS\n.B mmtel\n.I command\n.RI [ options ]\n.SH COMMANDS\n");
    for leaf in leaves(&command) {
        let (man, mut part) = (Man::new(leaf.clone()), Vec::new());
        man.render_description_section(&mut part)?;
        man.render_options_section(&mut part)?;
        if leaf.get_after_help().is_some() {
            man.render_extra_section(&mut part)?;
        }
        let usage = leaf.clone().render_usage().to_string().replace('-', "\\-");
        writeln!(page, ".SS \"{}\"", usage.trim_start_matches("Usage: "))?;
        // Each part comes as a section of its own, after a definition that the page already has.
        let text = String::from_utf8_lossy(&part);
        let mut lines = text.lines().filter(|line| !line.contains(".ds Aq")).skip(1).peekable();
        while let Some(line) = lines.next() {
            match line.starts_with(".SH") {
                true if lines.peek() == Some(&".TP") => {}
                true => writeln!(page, ".PP")?,
                false => writeln!(page, "{line}")?,
            }
        }
    }
    page.extend(CLOSING.as_bytes());
    Ok(page)
}

/// The commands that do something, as opposed to those that group others.
fn leaves(command: &Command) -> Vec<&Command> {
    match command.has_subcommands() {
        true => command.get_subcommands().flat_map(leaves).collect(),
        false => vec![command],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_that_prints_data_takes_json() {
        let prints_none = ["serve", "demo", "hss", "generate", "delete", "revoke", "drain"];
        let mut command = super::super::Arguments::command().disable_help_subcommand(true);
        command.build();
        for leaf in leaves(&command) {
            let takes_json = leaf.get_arguments().any(|it| it.get_long() == Some("json"));
            assert!(
                takes_json || prints_none.contains(&leaf.get_name()),
                "{:?}",
                leaf.get_bin_name()
            );
        }
    }
}
