//! `mmtel subscriber export`, in the forms that `import` reads.

use std::fs::{self, DirBuilder, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use serde_json::Value;

use super::table::{self, IDENTITY, PROFILE, VERSION};
use crate::cli::Outcome;
use crate::cli::client::{Client, Row};
use crate::profile::{SHORTCUTS, xml_file};
use crate::sip::syntax::escape;

/// Ends the name of the file with a subscriber's extension document.
pub const EXTENSION_SUFFIX: &str = ".extension.xml";

#[derive(Debug, Args)]
pub struct Arguments {
    /// A .csv or .jsonl file, or a new folder for XML files; by default, standard output
    path: Option<PathBuf>,
    /// By default as the path suggests, and CSV on standard output
    #[arg(long)]
    format: Option<Format>,
    /// Short for --format jsonl
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Format {
    Csv,
    Jsonl,
    Xml,
}

struct Export<'a> {
    client: &'a Client,
    saved: usize,
    failed: usize,
}

pub fn run(client: &Client, arguments: &Arguments) -> Outcome {
    let path = arguments.path.as_deref().filter(|path| *path != Path::new("-"));
    let suffix = path.map(|it| it.extension().unwrap_or_default().to_ascii_lowercase());
    let asked = arguments.format.or(arguments.json.then_some(Format::Jsonl));
    let format = match (asked, suffix.as_ref().and_then(|suffix| suffix.to_str())) {
        (Some(format), _) => format,
        (None, None | Some("csv")) => Format::Csv,
        (None, Some("jsonl" | "ndjson" | "json")) => Format::Jsonl,
        (None, Some("")) => Format::Xml,
        (None, Some(_)) => return Err("the name does not tell the format; give --format".into()),
    };
    let mut export = Export { client, saved: 0, failed: 0 };
    match (path, format) {
        (None, Format::Xml) => return Err("give a folder for the XML files".into()),
        (None, _) => export.write(format, io::stdout().lock())?,
        (Some(path), Format::Xml) => export.folder(path)?,
        (Some(path), _) => export.file(format, path)?,
    }
    eprintln!("exported {} subscribers", export.saved);
    match export.failed {
        0 => Ok(()),
        failed => Err(format!("{failed} subscribers are missing from the export").into()),
    }
}

fn in_path(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("{}: {error}", path.display())
}

/// An export holds personal data, and hashes that serve as passwords.
fn create(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

impl Export<'_> {
    fn each(&mut self, view: &str, mut save: impl FnMut(Row) -> Outcome) -> Outcome {
        let progress = super::progress_bar();
        self.client.each_subscriber(view, &progress, |row| {
            let Some(error) = &row.error else {
                self.saved += 1;
                return save(row);
            };
            progress.suspend(|| eprintln!("error: {}: {error}", row.identity));
            self.failed += 1;
            Ok(())
        })
    }

    /// An earlier export is replaced only by a complete one.
    fn file(&mut self, format: Format, named: &Path) -> Outcome {
        // A link, a pipe or a device has to stay what it is.
        if named.metadata().is_ok_and(|it| !it.is_file()) {
            let out = File::options().write(true).open(named).map_err(in_path(named))?;
            return self.write(format, out);
        }
        let path = named.canonicalize().unwrap_or_else(|_| named.into());
        let partial = path.with_added_extension("partial");
        let _ = fs::remove_file(&partial);
        let file = create(&partial).map_err(in_path(named))?;
        if let Err(error) = self.write(format, &file) {
            let _ = fs::remove_file(&partial);
            return Err(error);
        }
        file.sync_all().map_err(in_path(named))?;
        if self.failed > 0 && path.exists() {
            eprintln!("{} stays as it was; see {}", named.display(), partial.display());
            return Ok(());
        }
        Ok(fs::rename(&partial, &path).map_err(in_path(named))?)
    }

    fn write(&mut self, format: Format, out: impl Write) -> Outcome {
        let mut out = BufWriter::new(out);
        if format == Format::Jsonl {
            self.each("profile", |row| Ok(writeln!(out, "{}", serde_json::to_string(&row)?)?))?;
            return Ok(out.flush()?);
        }
        let mut out = csv::Writer::from_writer(out);
        let names = || SHORTCUTS.iter().map(|shortcut| shortcut.name);
        out.write_record([IDENTITY].into_iter().chain(names()).chain([PROFILE, VERSION]))?;
        self.each("settings", |row| {
            let (settings, profile) =
                (row.settings.unwrap_or_default(), row.profile.map(|it| it.to_string()));
            let version = row.version.map(|it| it.to_string());
            let values = names().map(|name| settings.get(name).and_then(Value::as_str));
            let values = [Some(row.identity.as_str())]
                .into_iter()
                .chain(values)
                .chain([profile.as_deref(), version.as_deref()]);
            Ok(out.write_record(values.map(|value| value.map(table::cell).unwrap_or_default()))?)
        })?;
        Ok(out.flush()?)
    }

    /// A file left from an earlier export would bring a deleted subscriber back.
    fn folder(&mut self, folder: &Path) -> Outcome {
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(in_path(folder))?;
        if folder.read_dir().map_err(in_path(folder))?.next().is_some() {
            return Err(format!("{}: the folder is not empty", folder.display()).into());
        }
        self.each("xml", |row| {
            // Without a dot of its own, no name can be taken for a hidden or an extension file.
            let name = escape(&row.identity).replace("%2B", "+").replace('.', "%2E");
            for (suffix, text) in [(".xml", row.xml), (EXTENSION_SUFFIX, row.extension)] {
                let path = folder.join(format!("{name}{suffix}"));
                let save = |text: String| create(&path)?.write_all(xml_file(&text).as_bytes());
                text.map_or(Ok(()), save).map_err(in_path(&path))?;
            }
            Ok(())
        })
    }
}
