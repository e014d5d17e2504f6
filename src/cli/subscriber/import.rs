//! `mmtel subscriber import`. Every source becomes JSON lines, which the server checks and applies.

use std::collections::BTreeSet;
use std::error::Error;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};

use super::export::EXTENSION_SUFFIX;
use super::table::Table;
use crate::admin::MAX_IMPORT_BYTES;
use crate::cli::Outcome;
use crate::cli::client::{Client, Row};
use crate::cli::input::{read_at_most, read_profile};
use crate::profile::text;
use crate::sip::syntax::unescape;
use crate::subscribers::Problem;

const MAX_SHOWN: usize = 100;

#[derive(Debug, Args)]
pub struct Arguments {
    /// A CSV file, a file of JSON lines, or a folder of XML files; - is standard input
    path: PathBuf,
    /// Check every row, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// A CSV column that is not for us; may be repeated
    #[arg(long, value_name = "HEADING")]
    ignore_column: Vec<String>,
    /// Print the counts, the problems and the warnings as JSON
    #[arg(long)]
    json: bool,
}

/// The request's body. Its line numbers are the source's, or count the files of a folder.
#[derive(Default)]
struct Upload {
    bytes: Vec<u8>,
    lines: usize,
    /// Rows that are too broken to send.
    problems: Vec<Problem>,
}

impl Upload {
    fn push(&mut self, line: usize, row: Result<Row, String>) {
        match row.and_then(|row| serde_json::to_vec(&row).map_err(|error| error.to_string())) {
            Ok(json) => {
                self.bytes.resize(self.bytes.len() + line - 1 - self.lines, b'\n');
                self.bytes.extend(json);
                self.lines = line - 1;
            }
            Err(message) => self.problems.push(Problem { line, field: None, message }),
        }
    }
}

pub fn run(client: &Client, arguments: &Arguments) -> Outcome {
    let (path, name) = (&arguments.path, arguments.path.display());
    let in_source = |error: &dyn std::fmt::Display| format!("{name}: {error}");
    let mut upload = Upload::default();
    if path.is_dir() {
        let files = xml_files(path).map_err(|error| in_source(&error))?;
        (1..).zip(&files).for_each(|(number, file)| upload.push(number, xml_row(file)));
        let locate = |line: usize| files[line - 1].display().to_string();
        return send(client, arguments, upload, locate, str::to_owned);
    }

    let bytes = read_at_most(path, MAX_IMPORT_BYTES).map_err(|error| in_source(&error))?;
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(in_source(&"this is a workbook or an archive; save the sheet as CSV").into());
    }
    let text = text::decode_lossy(&bytes).map_err(|error| in_source(&error))?;
    let locate = |line| format!("{name}, line {line}");
    match text.trim_start().chars().next() {
        Some('{') => {
            let text = text::decode(&bytes).map_err(|error| in_source(&error))?;
            upload.bytes = with_plain_line_ends(text).into();
            send(client, arguments, upload, locate, str::to_owned)
        }
        None => Err(in_source(&"the file is empty").into()),
        Some('[') => Err(in_source(&"expected one JSON object on each line, not an array").into()),
        Some('<') => {
            Err(in_source(&"give the folder of XML files, or use `subscriber set`").into())
        }
        _ => {
            let text = with_plain_line_ends(text);
            let table = Table::new(&text, &arguments.ignore_column).map_err(|it| in_source(&it))?;
            table.each_row(|line, row| upload.push(line, row));
            send(client, arguments, upload, locate, |field| table.place(field))
        }
    }
}

fn with_plain_line_ends(text: String) -> String {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// All but the extension documents that go with another of them.
fn xml_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = BTreeSet::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_ascii_lowercase();
        if name.ends_with(".xml") && !name.starts_with('.') {
            files.insert(entry.path());
        }
    }
    let extensions: BTreeSet<_> = files.iter().map(|file| extension_of(file)).collect();
    Ok(files.difference(&extensions).cloned().collect())
}

fn extension_of(file: &Path) -> PathBuf {
    file.with_extension(&EXTENSION_SUFFIX[1..])
}

fn xml_row(file: &Path) -> Result<Row, String> {
    if file.to_string_lossy().to_ascii_lowercase().ends_with(EXTENSION_SUFFIX) {
        return Err(format!("it must be NAME{EXTENSION_SUFFIX}, beside a NAME.xml"));
    }
    let read =
        |path: &Path| -> Result<_, Box<dyn Error>> { Ok(text::decode(&read_profile(path)?)?) };
    let name = file.file_stem().unwrap_or_default().to_string_lossy();
    let extension = extension_of(file);
    let extension = extension.exists().then(|| read(&extension)).transpose();
    Ok(Row {
        identity: unescape(&name).into(),
        xml: Some(read(file).map_err(|error| error.to_string())?),
        extension: extension.map_err(|error| format!("its {EXTENSION_SUFFIX}: {error}"))?,
        ..Row::default()
    })
}

fn send(
    client: &Client,
    arguments: &Arguments,
    upload: Upload,
    locate: impl Fn(usize) -> String,
    place: impl Fn(&str) -> String,
) -> Outcome {
    let Upload { bytes, mut problems, .. } = upload;
    if bytes.len() > MAX_IMPORT_BYTES {
        return Err(
            format!("the rows come to over {MAX_IMPORT_BYTES} bytes; split the source").into()
        );
    }
    // A refusal in the middle of a long upload would look like a broken connection.
    client.import(io::empty(), true)?;
    let (unsent, progress) = (problems.len(), super::progress_bar());
    progress.set_length(bytes.len() as u64);
    let report = client.import(progress.wrap_read(&bytes[..]), arguments.dry_run || unsent > 0)?;
    progress.finish_and_clear();

    problems.extend(report.problems);
    problems.sort_by_key(|problem| problem.line);
    problems.truncate(MAX_SHOWN);
    let (rows, bad, new) = (report.rows + unsent, report.bad + unsent, report.new);
    // The exit status tells of bad rows even if nobody reads the report.
    let mut printed = Ok(());
    if arguments.json {
        let described = |list: &[Problem]| -> Value {
            let one = |Problem { line, field, message }: &Problem| {
                let field = field.as_deref().map(&place);
                json!({ "source": locate(*line), "line": line, "field": field, "message": message })
            };
            list.iter().map(one).collect()
        };
        let outcome = json!({
            "rows": rows, "new": new, "bad": bad, "applied": report.applied,
            "problems": described(&problems), "warnings": described(&report.warnings),
        });
        printed = writeln!(io::stdout(), "{outcome}");
    } else {
        for (kind, list) in [("warning", &report.warnings), ("error", &problems)] {
            for Problem { line, field, message } in list {
                let field =
                    field.as_deref().map(|it| format!("{}: ", place(it))).unwrap_or_default();
                eprintln!("{kind}: {}: {field}{message}", locate(*line));
            }
        }
    }
    let summary = match (bad, report.applied) {
        _ if rows == 0 => {
            return Err(format!("{}: no subscribers in it", arguments.path.display()).into());
        }
        (0, 0) if !arguments.dry_run => {
            return Err("the server stopped the import; nothing was imported".into());
        }
        (0, 0) => format!("dry run: {rows} subscribers would be imported, {new} of them new"),
        (0, _) => format!("imported {rows} subscribers, {new} of them new"),
        (_, 0) => return Err(format!("{bad} of {rows} rows are bad; nothing was imported").into()),
        (_, applied) => {
            let advice = "an import can safely be repeated";
            return Err(format!("the HSS failed after {applied} of {rows} rows; {advice}").into());
        }
    };
    if !arguments.json {
        printed = writeln!(io::stdout(), "{summary}");
    }
    Ok(printed?)
}
