//! The bytes of one connection, plain or under TLS. Nothing here blocks.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsRawFd;

use mio::net::TcpStream;

/// Reads of the socket in one turn, so that records without SIP in them cannot hold up the shard.
const TLS_READS: usize = 32;
/// The most that a record of our cipher suites adds to its content.
const TLS_OVERHEAD: usize = 29;

#[derive(Debug)]
pub struct Stream {
    pub socket: TcpStream,
    pub tls: Option<Box<rustls::Connection>>,
}

pub enum Received {
    /// Perhaps none. With `more`, no further event will tell of the rest.
    Bytes {
        count: usize,
        more: bool,
    },
    End,
}

fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}

impl Stream {
    pub fn is_handshaking(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.is_handshaking())
    }

    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<Received> {
        let Some(tls) = &mut self.tls else {
            return Ok(match unless_blocked(self.socket.read(buffer))? {
                Some(0) => Received::End,
                Some(count) => Received::Bytes { count, more: count == buffer.len() },
                None => Received::Bytes { count: 0, more: false },
            });
        };
        let mut count = 0;
        for _ in 0..TLS_READS {
            match unless_blocked(tls.reader().read(&mut buffer[count..])) {
                Ok(Some(read @ 1..)) => count += read,
                // SIP has its own framing, so an end without close_notify hides nothing.
                Ok(Some(0)) | Err(_) if count == 0 => return Ok(Received::End),
                Ok(Some(0)) | Err(_) => break,
                Ok(None) => match decrypt_more(tls, &mut self.socket) {
                    Ok(true) => {}
                    Ok(false) => return Ok(Received::Bytes { count, more: false }),
                    Err(error) if count == 0 => return Err(error),
                    Err(_) => break,
                },
            }
        }
        Ok(Received::Bytes { count, more: true })
    }

    /// How many bytes were taken, or `None` if there is no room.
    pub fn write(&mut self, slices: &[IoSlice<'_>]) -> io::Result<Option<usize>> {
        if !self.flush()? {
            return Ok(None);
        }
        match &mut self.tls {
            None => unless_blocked(self.socket.write_vectored(slices)),
            Some(tls) => tls.writer().write_vectored(slices).map(Some),
        }
    }

    /// Writes what TLS has ready; true if that was all.
    pub fn flush(&mut self) -> io::Result<bool> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            if unless_blocked(tls.write_tls(&mut self.socket))?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The written bytes that the peer's kernel has not acknowledged. A reset leaves this readable.
    pub fn unacknowledged(&self) -> usize {
        let mut count: libc::c_int = 0;
        // SAFETY: this request writes one int, or nothing if it fails.
        unsafe { libc::ioctl(self.socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
        usize::try_from(count).unwrap_or(0)
    }

    /// The most bytes that the socket carries for a write, besides its own.
    pub fn overhead(&self) -> usize {
        if self.tls.is_some() { TLS_OVERHEAD } else { 0 }
    }

    /// Ends the output, with TLS's alert or farewell if the socket has room for it.
    pub fn finish(&mut self) -> io::Result<()> {
        self.tls.iter_mut().for_each(|tls| tls.send_close_notify());
        self.flush()?;
        self.socket.shutdown(Shutdown::Write)
    }
}

/// False if the socket is empty.
fn decrypt_more(tls: &mut rustls::Connection, socket: &mut TcpStream) -> io::Result<bool> {
    let has_read = unless_blocked(tls.read_tls(socket))?.is_some();
    tls.process_new_packets().map_err(|error| io::Error::new(ErrorKind::InvalidData, error))?;
    Ok(has_read)
}
