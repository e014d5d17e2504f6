//! CSV, read as spreadsheets save it and written so that they leave it alone.

use std::borrow::Cow;
use std::sync::LazyLock;

use csv::{ReaderBuilder, StringRecord};
use regex::bytes::{Regex, RegexBuilder};
use serde_json::Map;

use crate::cli::client::Row;
use crate::profile::{SHORTCUTS, Unique, quoted};

pub const IDENTITY: &str = "identity";
pub const PROFILE: &str = "profile";
pub const VERSION: &str = "version";

const OTHER_NAMES_OF_IDENTITY: [&str; 5] =
    ["number", "phonenumber", "subscriber", "msisdn", "impu"];

/// How far down the header may be, below titles and empty rows.
const HEADER_LINES: usize = 20;

const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

pub struct Table<'a> {
    /// From the header on.
    text: &'a str,
    header_line: usize,
    delimiter: u8,
    header: StringRecord,
    columns: Vec<Column>,
}

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Known(&'static str),
    Ignored,
    /// Must be empty all the way down.
    Unnamed,
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

/// Case, spaces and punctuation do not count in a heading.
fn simplified(heading: &str) -> String {
    heading.chars().filter(|it| it.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn column_named(heading: &str) -> Option<&'static str> {
    let heading = simplified(heading);
    let mut names =
        [IDENTITY, PROFILE, VERSION].into_iter().chain(SHORTCUTS.iter().map(|it| it.name));
    let other = OTHER_NAMES_OF_IDENTITY.contains(&heading.as_str()).then_some(IDENTITY);
    other.or_else(|| names.find(|name| simplified(name) == heading))
}

impl<'a> Table<'a> {
    /// `text` has only `\n` for line ends. The header is the row that names the most columns, so
    /// that a title which happens to be "Subscriber" is not taken for it.
    pub fn new(text: &'a str, ignored: &[String]) -> Result<Self, String> {
        let (mut best, mut start) = (None, 0);
        for (line, number) in text.split_inclusive('\n').zip(1..=HEADER_LINES) {
            for delimiter in *b",;\t|" {
                let Some(Ok(header)) = reader(line, delimiter).records().next() else { continue };
                let names: Vec<_> = header.iter().filter_map(column_named).collect();
                let score = (names.len(), header.len());
                if names.contains(&IDENTITY) && best.as_ref().is_none_or(|(most, _)| score > *most)
                {
                    let (text, columns) = (&text[start..], Vec::new());
                    best = Some((
                        score,
                        Self { text, header_line: number, delimiter, header, columns },
                    ));
                }
            }
            start += line.len();
        }
        let (_, mut table) = best.ok_or_else(|| {
            format!("no header with an {IDENTITY:?} column in the first {HEADER_LINES} lines")
        })?;
        for (heading, number) in table.header.iter().zip(1..) {
            let place =
                format!("line {}, column {number} ({})", table.header_line, quoted(heading));
            let column = match column_named(heading) {
                _ if ignored.iter().any(|it| simplified(it) == simplified(heading)) => {
                    Column::Ignored
                }
                Some(name) if table.columns.contains(&Column::Known(name)) => {
                    return Err(format!("{place}: there is already a column for {name}"));
                }
                Some(name) => Column::Known(name),
                None if heading.trim().is_empty() => Column::Unnamed,
                None => {
                    let fix = "name it like a flag of `subscriber set`, or use --ignore-column";
                    return Err(format!("{place}: unknown column; {fix}"));
                }
            };
            table.columns.push(column);
        }
        Ok(table)
    }

    /// Where a field is, for a message. A field that is no column is a place inside the profile.
    pub fn place(&self, field: &str) -> String {
        let number = |name| {
            self.columns.iter().position(|it| matches!(it, Column::Known(it) if *it == name))
        };
        match (number(field), number(PROFILE)) {
            (Some(at), _) => format!("column {} ({field})", at + 1),
            (None, Some(at)) => format!("column {} ({PROFILE}), {field}", at + 1),
            (None, None) => field.into(),
        }
    }

    /// Gives each row with its line. A bad one is its column and what is wrong there.
    pub fn each_row(&self, mut visit: impl FnMut(usize, Result<Row, String>)) {
        let (mut reader, mut record) = (reader(self.text, self.delimiter), StringRecord::new());
        // The text is valid UTF-8 in memory and rows may have any length, so reading cannot fail.
        while let (start, Ok(true)) = (reader.position().clone(), reader.read_record(&mut record)) {
            let empty_lines =
                self.text[start.byte() as usize..].bytes().take_while(|it| *it == b'\n');
            let line = self.header_line + start.line() as usize - 1 + empty_lines.count();
            let is_empty = record.iter().all(|cell| cell.trim().is_empty());
            let is_comment = record.get(0).is_some_and(|cell| cell.starts_with("# "));
            if !is_empty && !is_comment && record != self.header {
                visit(line, self.row(&record));
            }
        }
    }

    fn row(&self, record: &StringRecord) -> Result<Row, String> {
        let (mut row, mut settings) = (Row::default(), Map::new());
        for (at, cell) in record.iter().enumerate().filter(|(_, cell)| !cell.trim().is_empty()) {
            let name = match self.columns.get(at) {
                Some(Column::Known(name)) => *name,
                Some(Column::Ignored) => continue,
                Some(Column::Unnamed) | None => {
                    return Err(format!("column {}: {} has no heading", at + 1, quoted(cell)));
                }
            };
            let bad = |problem: &dyn std::fmt::Display| format!("{}: {problem}", self.place(name));
            let value = value(cell).map_err(|problem| bad(&problem))?;
            match name {
                IDENTITY => row.identity = value.into(),
                VERSION => row.version = Some(value.parse().map_err(|it| bad(&it))?),
                PROFILE => {
                    row.profile =
                        Some(serde_json::from_str::<Unique>(&value).map_err(|it| bad(&it))?.0)
                }
                _ => drop(settings.insert(name.into(), value.into())),
            }
        }
        Ok(Row { settings: Some(settings), ..row })
    }
}

/// What a cell meant before a spreadsheet, or [`cell`], dressed it up.
fn value(cell: &str) -> Result<Cow<'_, str>, String> {
    static RUINED: LazyLock<Regex> = LazyLock::new(|| {
        let scientific_or_grouped =
            r"^\+?(\d([.,]\d+)?[eE]\+?(0*[3-9]|0*[1-9]\d+)|\d{1,3}(,\d{3}){2,}(\.0+)?)$";
        RegexBuilder::new(scientific_or_grouped)
            .unicode(false)
            .build()
            .expect("the pattern is valid")
    });
    let cell = cell.trim();
    let as_text = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let cell = as_text.or(cell.strip_prefix('\'')).unwrap_or(cell);
    if RUINED.is_match(cell.as_bytes()) {
        let fix = "format the column as text and enter it again";
        return Err(format!("{} was reformatted by a spreadsheet; {fix}", quoted(cell)));
    }
    if let Some((whole, "0" | "00")) = cell.split_once(['.', ','])
        && whole.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit())
    {
        return Ok(whole.into());
    }
    if !cell.contains(";'") {
        return Ok(cell.into());
    }
    let parts = cell
        .split(';')
        .map(|part| part.strip_prefix('\'').filter(|it| needs_mark(it)).unwrap_or(part));
    Ok(parts.collect::<Vec<_>>().join(";").into())
}

fn needs_mark(text: &str) -> bool {
    text.trim_start_matches(['\'', ' ', '"']).starts_with(FORMULA_STARTS)
}

/// A value that no spreadsheet takes for a formula, even one that splits the row at semicolons.
/// Numbers become tel URIs, which also keeps them from being rounded.
pub fn cell(value: &str) -> String {
    if value.strip_prefix('+').is_some_and(|it| it.bytes().all(|byte| byte.is_ascii_digit())) {
        return format!("tel:{value}");
    }
    let marked = |part: &str| format!("{}{part}", if needs_mark(part) { "'" } else { "" });
    value.split(';').map(marked).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &str) -> Vec<(usize, String)> {
        let mut rows = Vec::new();
        Table::new(text, &["Name".into()]).unwrap().each_row(|line, row| {
            rows.push((line, row.map_or_else(|it| it, |row| serde_json::to_string(&row).unwrap())));
        });
        rows
    }

    #[test]
    fn a_spreadsheets_file_reads_like_a_clean_one() {
        let clean = rows("identity,forward_busy\n15550100,+15550199\n").remove(0).1;
        for (text, line) in [
            (
                "sep=;\nSubscriber;;\n\n;;\nNumber;Forward Busy;\n\n;;\n15550100.0; '+15550199 ;\n",
                8,
            ),
            ("IDENTITY\tname\tforward-busy\n# test\n15550100\tAnn\t=\"+15550199\"", 3),
            ("\"ForwardBusy\",\"Identity\"\n\"+15550199\",\"15550100\"\n", 2),
        ] {
            assert_eq!(rows(text), [(line, clean.clone())], "{text}");
        }
    }

    #[test]
    fn a_damaged_cell_is_named_by_its_line_and_column() {
        let found = rows("identity,forward_busy\n\n+1,\"a\nb\"\n+2,1.555E+10\n+3,,x\n");
        assert_eq!(found[1].0, 5);
        assert!(found[1].1.starts_with("column 2 (forward_busy): \"1.555E+10\" was reformatted"));
        assert_eq!(found[2], (6, "column 3: \"x\" has no heading".into()));
    }

    #[test]
    fn a_header_must_be_understood_in_full() {
        let error = |text| Table::new(text, &[]).err().unwrap();
        assert!(
            error("identity,forward_bussy\n").starts_with("line 1, column 2 (\"forward_bussy\")")
        );
        assert!(error("\nnumber,MSISDN\n").contains("already a column for identity"));
        assert!(error("+15550100,+15550199\n").contains("no header"));
    }

    #[test]
    fn no_written_cell_starts_a_formula_and_each_reads_back() {
        assert_eq!(cell("+15550100"), "tel:+15550100");
        for text in ["=1+1", "@x", "-2+3", "sip:a;=1;'=2;'x@h", "{\"id\":\"a; +b\"}", "on"] {
            let written = cell(text);
            assert!(
                written.split(';').all(|part| !part.trim().starts_with(FORMULA_STARTS)),
                "{written}"
            );
            assert_eq!(value(&written).unwrap(), text);
        }
    }
}
