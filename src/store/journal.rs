//! An append-only journal: `NAME-000001` and so on, in the store's folder `journal`.
//!
//! It is never compacted in place. Its user starts a new file, writes all that is still true into
//! that, and then has the older files deleted. So it needs no index, and no memory for what it holds.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tracing::warn;

/// A file starts with this and the eight bytes that salt its checksums.
const FORMAT: &[u8; 16] = b"mmtel journal 1\n";
const FILE_HEAD: u64 = 24;
/// A frame starts with this, the length of its content and a checksum.
const MARK: &[u8; 4] = b"\xfeJN\xff";
const FRAME_HEAD: usize = 16;
const LONGEST_FRAME: usize = 1 << 30;
const SEARCH_BYTES: usize = 64 << 10;

pub struct Journal {
    folder: PathBuf,
    name: &'static str,
    number: u64,
    current: Option<Current>,
    /// With whether each is damaged.
    older: Vec<(PathBuf, bool)>,
}

struct Current {
    file: File,
    salt: u64,
    length: u64,
}

/// The files that a newer one has made needless.
pub struct Superseded {
    newer: File,
    folder: PathBuf,
    files: Vec<(PathBuf, bool)>,
}

/// The salt keeps a peer's text, in a frame that was cut short, from passing for a frame.
fn checksum(salt: u64, content: &[u8]) -> u64 {
    let mix =
        |sum: u64, word: u64| (sum ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    let (blocks, rest) = content.as_chunks::<32>();
    let mut lanes = [salt; 4];
    for block in blocks {
        for (lane, word) in lanes.iter_mut().zip(block.as_chunks().0) {
            *lane = mix(*lane, u64::from_le_bytes(*word));
        }
    }
    lanes
        .into_iter()
        .chain(rest.iter().map(|byte| u64::from(*byte)))
        .fold(content.len() as u64, mix)
}

impl Journal {
    /// Shows `visit` each frame that is whole, oldest first, and returns how many files have lost
    /// any. It writes nothing.
    pub fn open(store: &Path, name: &'static str, mut visit: impl FnMut(&[u8])) -> (Self, usize) {
        let folder = store.join("journal");
        let mut journal = Self { folder, name, number: 0, current: None, older: Vec::new() };
        let number_of = |entry: fs::DirEntry| {
            entry.file_name().to_str()?.strip_prefix(name)?.strip_prefix('-')?.parse::<u32>().ok()
        };
        let entries = fs::read_dir(&journal.folder).into_iter().flatten().flatten();
        let mut numbers: Vec<_> = entries.filter_map(number_of).collect();
        numbers.sort_unstable();
        let mut flawed = 0;
        for number in numbers {
            journal.number = number.into();
            let path = journal.path();
            match read(&path, &mut visit) {
                Ok(true) => journal.older.push((path, false)),
                Ok(false) => {
                    warn!(path = %path.display(), "a journal is damaged; the rest of it was read");
                    journal.older.push((path, true));
                    flawed += 1;
                }
                Err(error) => {
                    warn!(path = %path.display(), %error, "a journal is left alone");
                    flawed += 1;
                }
            }
        }
        (journal, flawed)
    }

    fn path(&self) -> PathBuf {
        self.folder.join(format!("{}-{:06}", self.name, self.number))
    }

    /// Of the file that is being written.
    pub fn length(&self) -> u64 {
        self.current.as_ref().map_or(0, |current| current.length)
    }

    /// If it fails, the old file is written on.
    pub fn start_file(&mut self, salt: u64) -> io::Result<()> {
        // It holds personal data.
        DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        let old = self.path();
        self.number += 1;
        let path = self.path();
        let made = File::options().append(true).create_new(true).mode(0o600).open(&path);
        let head = [&FORMAT[..], &salt.to_le_bytes()].concat();
        let written = made.and_then(|mut file| {
            file.write_all(&head).inspect_err(|_| _ = fs::remove_file(&path)).map(|()| file)
        });
        let file = written.inspect_err(|_| self.number -= 1)?;
        let replaced = self.current.replace(Current { file, salt, length: FILE_HEAD });
        self.older.extend(replaced.map(|_| (old, false)));
        Ok(())
    }

    /// Once this returns, the frame outlives the process, though not yet the machine.
    pub fn append(&mut self, content: &[u8]) -> io::Result<()> {
        let Some(Current { file, salt, length }) = &mut self.current else {
            return Err(io::Error::other("no file could be made"));
        };
        if content.len() > LONGEST_FRAME {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let (size, sum) = ((content.len() as u32).to_le_bytes(), checksum(*salt, content));
        let head = [&MARK[..], &size, &sum.to_le_bytes()].concat();
        // A full disk must not leave half a frame.
        let written = file.write_all(&head).and_then(|()| file.write_all(content));
        written.inspect_err(|_| _ = file.set_len(*length))?;
        *length += (FRAME_HEAD + content.len()) as u64;
        Ok(())
    }

    /// For when the current file has all that is still true.
    pub fn supersede(&mut self) -> Option<Superseded> {
        let newer = self.current.as_ref()?.file.try_clone().ok()?;
        Some(Superseded {
            newer,
            folder: self.folder.clone(),
            files: std::mem::take(&mut self.older),
        })
    }
}

impl Superseded {
    /// Waits for the disk. The oldest go first, since a newer one may say that a thing is over.
    pub fn delete(self) -> io::Result<()> {
        if !self.files.is_empty() {
            self.newer.sync_data()?;
            File::open(&self.folder)?.sync_all()?;
        }
        let remove = |(path, is_damaged): &(PathBuf, bool)| match is_damaged {
            true => fs::rename(path, path.with_extension("damaged")),
            false => fs::remove_file(path),
        };
        let is_gone = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
        self.files
            .iter()
            .filter_map(|file| remove(file).err())
            .find(|it| !is_gone(it))
            .map_or(Ok(()), Err)
    }
}

/// False if it is damaged. A last frame that a crash has cut short is no damage.
fn read(path: &Path, visit: &mut impl FnMut(&[u8])) -> io::Result<bool> {
    let file = File::open(path)?;
    let (length, mut head) = (file.metadata()?.len(), [0; FILE_HEAD as usize]);
    if length < FILE_HEAD {
        return Ok(true);
    }
    file.read_exact_at(&mut head, 0)?;
    let Some(Ok(salt)) = head.strip_prefix(FORMAT).map(<[u8; 8]>::try_from) else {
        let is_ours = head.starts_with(b"mmtel journal ");
        return if is_ours { Err(io::Error::other("its format is newer")) } else { Ok(false) };
    };
    let (mut at, mut content) = (FILE_HEAD, Vec::new());
    let (mut is_whole, mut has_skipped) = (true, false);
    while let Some(left) = length.checked_sub(at + FRAME_HEAD as u64) {
        let mut head = [0; FRAME_HEAD];
        file.read_exact_at(&mut head, at)?;
        let head = u128::from_le_bytes(head);
        let (size, sum) = ((head >> 32) as u32 as usize, (head >> 64) as u64);
        let is_marked = head as u32 == u32::from_le_bytes(*MARK) && size <= LONGEST_FRAME;
        if is_marked && size as u64 <= left {
            content.resize(size, 0);
            file.read_exact_at(&mut content, at + FRAME_HEAD as u64)?;
            if checksum(u64::from_le_bytes(salt), &content) == sum {
                visit(&content);
                at += (FRAME_HEAD + size) as u64;
                is_whole &= !has_skipped;
                continue;
            }
        }
        is_whole &= has_skipped || is_marked && size as u64 > left;
        has_skipped = true;
        at = next_mark(&file, at + 1, length)?;
    }
    Ok(is_whole)
}

fn next_mark(file: &File, mut at: u64, length: u64) -> io::Result<u64> {
    let mut window = vec![0; SEARCH_BYTES];
    while length - at >= MARK.len() as u64 {
        window.truncate((length - at).min(SEARCH_BYTES as u64) as usize);
        file.read_exact_at(&mut window, at)?;
        if let Some(found) = memchr::memmem::find(&window, MARK) {
            return Ok(at + found as u64);
        }
        at += (window.len() + 1 - MARK.len()) as u64;
    }
    Ok(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRAMES: [&str; 3] =
        ["first", "a second one that is longer than a block of the sum", "third"];

    fn open(store: &Path) -> (Journal, Vec<String>, usize) {
        let mut frames = Vec::new();
        let note = |frame: &[u8]| frames.push(String::from_utf8_lossy(frame).into_owned());
        let (journal, flawed) = Journal::open(store, "test", note);
        (journal, frames, flawed)
    }

    fn written() -> (tempfile::TempDir, PathBuf, Vec<u8>) {
        let store = tempfile::tempdir().unwrap();
        let (mut journal, ..) = open(store.path());
        journal.start_file(7).unwrap();
        FRAMES.iter().for_each(|frame| journal.append(frame.as_bytes()).unwrap());
        let bytes = fs::read(journal.path()).unwrap();
        (store, journal.path(), bytes)
    }

    fn names(store: &Path) -> Vec<String> {
        let entries = fs::read_dir(store.join("journal")).unwrap().flatten();
        let mut names: Vec<_> = entries.map(|it| it.file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn a_file_that_is_cut_anywhere_loses_only_what_was_cut() {
        let (store, path, bytes) = written();
        for length in 0..=bytes.len() {
            fs::write(&path, &bytes[..length]).unwrap();
            let mut end = FILE_HEAD as usize;
            let whole = FRAMES.iter().take_while(|frame| {
                end += FRAME_HEAD + frame.len();
                end <= length
            });
            let (_, frames, flawed) = open(store.path());
            assert_eq!((frames, flawed), (whole.map(|it| it.to_string()).collect(), 0), "{length}");
        }
    }

    #[test]
    fn a_damaged_byte_costs_its_frame_and_the_file_is_kept() {
        let (store, path, bytes) = written();
        let second = FILE_HEAD as usize + FRAME_HEAD + FRAMES[0].len();
        for at in second..second + FRAME_HEAD + FRAMES[1].len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 0x10;
            fs::write(&path, damaged).unwrap();
            let (_, frames, flawed) = open(store.path());
            assert_eq!((frames, flawed), (vec!["first".into(), "third".into()], 1), "{at}");
        }
        // As a power cut can leave it.
        fs::write(&path, vec![0; bytes.len()]).unwrap();
        let (mut journal, ..) = open(store.path());
        journal.start_file(8).unwrap();
        journal.supersede().unwrap().delete().unwrap();
        assert_eq!(names(store.path()), ["test-000001.damaged", "test-000002"]);
    }

    #[test]
    fn older_files_count_until_they_are_superseded_and_one_of_a_newer_format_stays() {
        let (store, ..) = written();
        fs::write(store.path().join("journal/test-000002"), "mmtel journal 2\n........??").unwrap();
        let (mut journal, ..) = open(store.path());
        journal.start_file(8).unwrap();
        journal.append(b"fourth").unwrap();
        let (_, frames, flawed) = open(store.path());
        assert_eq!((frames.len(), frames[3].as_str(), flawed), (4, "fourth", 1));

        journal.supersede().unwrap().delete().unwrap();
        assert_eq!(open(store.path()).1, ["fourth"]);
        assert_eq!(names(store.path()), ["test-000002", "test-000003"]);
    }

    #[test]
    fn the_first_format_is_still_read() {
        assert_eq!(checksum(7, FRAMES[1].as_bytes()), 6_264_577_928_182_102_420);
        assert!(
            written().2.starts_with(b"mmtel journal 1\n\x07\0\0\0\0\0\0\0\xfeJN\xff\x05\0\0\0")
        );
    }
}
