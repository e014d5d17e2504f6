//! The files that commands are given.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::profile::MAX_DOCUMENT_BYTES;

/// UTF-16 takes two bytes for what is one in the document's limit.
pub fn read_profile(path: &Path) -> io::Result<Vec<u8>> {
    read_at_most(path, 2 * MAX_DOCUMENT_BYTES)
}

/// A file, or standard input for `-`.
pub fn read_at_most(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    if input.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit {
        return Err(io::Error::other(format!("the file is over the limit of {limit} bytes")));
    }
    Ok(bytes)
}
