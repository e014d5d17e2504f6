//! Lines in files of a bounded size: `calls.jsonl`, and before it `calls-000001.jsonl` and so on.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::settings::Records;

pub const CURRENT: &str = "calls.jsonl";

#[derive(Clone, Debug)]
pub struct Files {
    folder: PathBuf,
    stem: &'static str,
    max_bytes: u64,
    keep: usize,
}

/// Lines that did not reach the disk.
#[derive(Debug)]
pub struct Lost {
    pub lines: usize,
    pub error: io::Error,
}

impl Files {
    pub fn open(folder: PathBuf, settings: &Records) -> io::Result<Self> {
        Self::named(folder, "calls", settings.max_file_bytes, settings.keep_files)
    }

    /// Others in the same folder, with the same limits.
    pub fn beside(&self, stem: &'static str) -> io::Result<Self> {
        Self::named(self.folder.clone(), stem, self.max_bytes, self.keep)
    }

    pub fn named(
        folder: PathBuf,
        stem: &'static str,
        max_bytes: u64,
        keep: usize,
    ) -> io::Result<Self> {
        let files = Self { folder, stem, max_bytes, keep };
        let (mut file, length) = files.current()?;
        // A crash may have cut the last line, and the next record must not be joined to it.
        let mut last = [b'\n'];
        if length > 0 {
            file.read_exact_at(&mut last, length - 1)?;
        }
        if last != [b'\n'] {
            file.write_all(b"\n")?;
        }
        Ok(files)
    }

    fn path(&self) -> PathBuf {
        self.folder.join(format!("{}.jsonl", self.stem))
    }

    /// Opened for each batch, so that an operator may move or delete it at any time.
    fn current(&self) -> io::Result<(File, u64)> {
        let mut options = File::options();
        // Records are personal data.
        options.create(true).read(true).append(true).mode(0o640);
        let path = self.path();
        let file = options.open(&path).or_else(|_| {
            fs::create_dir_all(&self.folder)?;
            options.open(&path)
        })?;
        let length = file.metadata()?.len();
        Ok((file, length))
    }

    pub fn append(&self, mut lines: &[u8]) -> Result<(), Lost> {
        while !lines.is_empty() {
            match self.append_some(lines) {
                Ok(written) => lines = &lines[written..],
                Err(error) => {
                    return Err(Lost { lines: memchr::memchr_iter(b'\n', lines).count(), error });
                }
            }
        }
        Ok(())
    }

    /// Gives the file that has the line, for the caller to flush.
    pub fn append_line(&self, line: &str) -> io::Result<File> {
        self.append(format!("{line}\n").as_bytes()).map_err(|lost| lost.error)?;
        let (file, length) = self.current()?;
        // A new file lasts only once its folder has been flushed.
        if length == line.len() as u64 + 1 {
            File::open(&self.folder)?.sync_all()?;
        }
        Ok(file)
    }

    /// Writes the lines that fit into the current file, or else starts another.
    fn append_some(&self, lines: &[u8]) -> io::Result<usize> {
        let (mut file, length) = self.current()?;
        let room = self.max_bytes.saturating_sub(length).min(lines.len() as u64) as usize;
        let end = match memchr::memrchr(b'\n', &lines[..room]) {
            Some(end) => end + 1,
            None if length > 0 => return self.rotate().map(|()| 0),
            // A line that is longer than the limit gets a file to itself.
            None => memchr::memchr(b'\n', lines).map_or(lines.len(), |end| end + 1),
        };
        // A full disk must not leave half a line.
        file.write_all(&lines[..end]).inspect_err(|_| _ = file.set_len(length))?;
        Ok(end)
    }

    /// The last bytes that were written, as far as they can be read.
    pub fn tail(&self, most: usize) -> Vec<u8> {
        let older =
            self.numbers().unwrap_or_default().into_iter().rev().map(|it| name_of(self.stem, it));
        let (mut pieces, mut room) = (Vec::new(), most as u64);
        for name in [format!("{}.jsonl", self.stem)].into_iter().chain(older) {
            let read = |file: File| {
                let length = file.metadata()?.len();
                let mut piece = vec![0; length.min(room) as usize];
                file.read_exact_at(&mut piece, length.saturating_sub(room)).map(|()| piece)
            };
            let piece = File::open(self.folder.join(name)).and_then(read).unwrap_or_default();
            room -= piece.len() as u64;
            pieces.insert(0, piece);
            if room == 0 {
                break;
            }
        }
        pieces.concat()
    }

    /// Of the files before the current one, oldest first.
    fn numbers(&self) -> io::Result<Vec<u64>> {
        let entries = fs::read_dir(&self.folder)?;
        let mut numbers: Vec<u64> =
            entries.filter_map(|entry| number_of(self.stem, &entry.ok()?.path())).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    fn rotate(&self) -> io::Result<()> {
        let numbers = self.numbers()?;
        let next = numbers.last().map_or(1, |last| last.saturating_add(1));
        fs::rename(self.path(), self.folder.join(name_of(self.stem, next)))?;
        for &old in numbers.iter().rev().skip(self.keep - 1) {
            let path = self.folder.join(name_of(self.stem, old));
            if let Err(error) = fs::remove_file(&path) {
                tracing::warn!(%error, path = %path.display(), "cannot delete an old file");
            }
        }
        Ok(())
    }
}

fn name_of(stem: &str, number: u64) -> String {
    format!("{stem}-{number:06}.jsonl")
}

/// Only for a name that we would have written: nothing else in the folder is ever deleted.
fn number_of(stem: &str, path: &Path) -> Option<u64> {
    let name = path.file_name()?.to_str()?;
    let number =
        name.strip_prefix(stem)?.strip_prefix('-')?.strip_suffix(".jsonl")?.parse().ok()?;
    (name == name_of(stem, number)).then_some(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(folder: &Path) -> Files {
        let settings = Records { max_file_bytes: 8, keep_files: 2, ..Records::default() };
        Files::open(folder.into(), &settings).unwrap()
    }

    fn contents(folder: &Path) -> Vec<String> {
        let show = |entry: fs::DirEntry| {
            format!("{} {}", entry.file_name().display(), fs::read_to_string(entry.path()).unwrap())
        };
        let mut files: Vec<_> = fs::read_dir(folder).unwrap().flatten().map(show).collect();
        files.sort();
        files
    }

    #[test]
    fn files_end_on_whole_lines_and_only_our_oldest_are_deleted() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("calls-1.jsonl"), "theirs").unwrap();
        open(folder.path()).append(b"aa\nbb\ncc\n").unwrap();
        open(folder.path()).append(b"dd\na very long line\nee\n").unwrap();
        let expected = [
            "calls-000002.jsonl cc\ndd\n",
            "calls-000003.jsonl a very long line\n",
            "calls-1.jsonl theirs",
            "calls.jsonl ee\n",
        ];
        assert_eq!(contents(folder.path()), expected);
        assert_eq!(open(folder.path()).tail(22), b"d\na very long line\nee\n");
    }

    #[test]
    fn a_line_that_a_crash_cut_short_does_not_spoil_the_next() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(CURRENT), "a\nb").unwrap();
        open(folder.path()).append(b"c\n").unwrap();
        assert_eq!(contents(folder.path()), ["calls.jsonl a\nb\nc\n"]);
    }

    #[test]
    fn lines_that_cannot_be_written_are_counted_and_later_ones_are_kept() {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("records");
        let files = open(&folder);
        fs::remove_dir_all(&folder).unwrap();
        fs::write(&folder, "in the way").unwrap();
        assert_eq!(files.append(b"a\nb\n").unwrap_err().lines, 2);

        fs::remove_file(&folder).unwrap();
        files.append(b"c\n").unwrap();
        assert_eq!(contents(&folder), ["calls.jsonl c\n"]);
    }
}
