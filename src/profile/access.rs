//! What a user proves themselves with: the barring password, and the login for HTTP Digest on Ut.
//!
//! Both are given in clear and kept as hashes. No error and no `Debug` output shows either form.

use std::fmt;
use std::hint::black_box;

use md5::{Digest, Md5};
use ring::rand::{SecureRandom, SystemRandom};
use ring::{digest, hmac};
use smol_str::SmolStr;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Access {
    /// With one, barring is changed only by somebody who gives it.
    pub barring_password: Option<BarringPassword>,
    /// Since the last right one.
    pub wrong_passwords: u8,
    pub ut_login: Option<Login>,
}

impl Access {
    /// As a profile holds it: nothing for a subscriber who has neither secret.
    pub fn boxed(self) -> Option<Box<Self>> {
        (self.barring_password.is_some() || self.ut_login.is_some()).then(|| Box::new(self))
    }
}

/// Four digits (TS 22.004), salted and hashed. So few digits are soon found from their hash, which
/// only keeps them from a passing glance; the limit on wrong tries is what protects them.
#[derive(Clone, PartialEq)]
pub struct BarringPassword {
    salt: [u8; 8],
    hash: [u8; 32],
}

impl BarringPassword {
    const MARK: &str = "$hmac-sha256$";

    pub fn new(digits: &str) -> Result<Self, &'static str> {
        if digits.len() != 4 || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err("a barring password is four digits");
        }
        let mut password = Self { salt: [0; 8], hash: [0; 32] };
        SystemRandom::new().fill(&mut password.salt).map_err(|_| "no random salt can be had")?;
        let tag = hmac::sign(&password.key(), digits.as_bytes());
        password.hash.copy_from_slice(tag.as_ref());
        Ok(password)
    }

    /// In clear, or as [`Self::stored`] gave it.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if text.starts_with('$') { Self::from_stored(text) } else { Self::new(text) }
    }

    pub fn from_stored(text: &str) -> Result<Self, &'static str> {
        let read = || {
            let (salt, hash) = text.strip_prefix(Self::MARK)?.split_once('$')?;
            Some(Self { salt: from_hex(salt)?, hash: from_hex(hash)? })
        };
        read().ok_or("is not the hash of a barring password")
    }

    pub fn stored(&self) -> String {
        format!("{}{}${}", Self::MARK, hex(&self.salt), hex(&self.hash))
    }

    pub fn is(&self, attempt: &str) -> bool {
        hmac::verify(&self.key(), attempt.as_bytes(), &self.hash).is_ok()
    }

    fn key(&self) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, &self.salt)
    }
}

/// The hash functions of HTTP Digest (RFC 7616 3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Sha256,
    Md5,
}

impl Algorithm {
    /// The hash of the parts, joined by colons, in hexadecimal.
    pub fn hash(self, parts: &[&str]) -> String {
        let text = parts.join(":");
        match self {
            Self::Sha256 => hex(digest::digest(&digest::SHA256, text.as_bytes()).as_ref()),
            Self::Md5 => hex(&Md5::digest(text)),
        }
    }
}

/// A user name, and H(name:realm:password) for each algorithm (RFC 7616 3.4.2).
#[derive(Clone, PartialEq)]
pub struct Login {
    pub name: SmolStr,
    sha256: [u8; 32],
    md5: [u8; 16],
}

impl Login {
    const MARK: &str = "$digest$";

    /// `NAME:PASSWORD`, or as [`Self::stored`] gave it.
    pub fn parse(text: &str, realm: &str) -> Result<Self, &'static str> {
        if text.starts_with('$') {
            return Self::from_stored(text);
        }
        let (name, password) = text.split_once(':').ok_or("expected NAME:PASSWORD")?;
        if !(8..=255).contains(&password.len()) {
            return Err("the password must have 8 to 255 bytes");
        }
        let [sha256, md5] =
            [Algorithm::Sha256, Algorithm::Md5].map(|it| it.hash(&[name, realm, password]));
        Self::from_hashes(name, &sha256, &md5)
            .ok_or("the name must be 1 to 255 ASCII characters, without spaces or quotes")
    }

    pub fn from_stored(text: &str) -> Result<Self, &'static str> {
        let read = || {
            let mut parts = text.strip_prefix(Self::MARK)?.splitn(3, '$');
            let (sha256, md5) = (parts.next()?, parts.next()?);
            Self::from_hashes(parts.next()?, sha256, md5)
        };
        read().ok_or("is not the hash of a login")
    }

    fn from_hashes(name: &str, sha256: &str, md5: &str) -> Option<Self> {
        let is_fit = |byte: u8| byte.is_ascii_graphic() && !b"\"\\:".contains(&byte);
        ((1..=255).contains(&name.len()) && name.bytes().all(is_fit)).then_some(())?;
        Some(Self { name: name.into(), sha256: from_hex(sha256)?, md5: from_hex(md5)? })
    }

    pub fn stored(&self) -> String {
        format!("{}{}${}${}", Self::MARK, hex(&self.sha256), hex(&self.md5), self.name)
    }

    /// H(A1), in hexadecimal.
    pub fn secret(&self, algorithm: Algorithm) -> String {
        match algorithm {
            Algorithm::Sha256 => hex(&self.sha256),
            Algorithm::Md5 => hex(&self.md5),
        }
    }
}

impl fmt::Debug for BarringPassword {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("BarringPassword(..)")
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Login(..)")
    }
}

/// Takes a time that depends on the length of the attempt alone. `secret` must not be empty.
pub fn is_secret(attempt: &str, secret: &str) -> bool {
    let pairs = attempt.bytes().zip(secret.bytes().cycle());
    let difference = pairs.fold(0, |all, (theirs, ours)| black_box(all | theirs ^ ours));
    (difference == 0) & (attempt.len() == secret.len())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? * 16 + digit(*pair.get(1)?)?) as u8);
    text.as_bytes().chunks(2).map(byte).collect::<Option<Vec<_>>>()?.try_into().ok()
}
