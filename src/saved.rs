//! The compact form in which a call's state outlives the process.
//!
//! It is not serde's, because a value needs to know where it is loaded: a moment moves to that
//! server's clock, and a listener to its sockets. Any change to what a [`saved!`] lists is a new
//! version of the format in [`crate::engine::checkpoint`].

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use smol_str::SmolStr;

use crate::sip::{Listener, Moment};

pub trait Saved: Sized {
    fn save(&self, out: &mut Writer<'_>);

    /// `None` if the bytes are damaged.
    fn load(from: &mut Reader<'_>) -> Option<Self>;
}

pub struct Writer<'a> {
    pub bytes: &'a mut Vec<u8>,
    pub now: Moment,
    pub listeners: &'a [Listener],
}

pub struct Reader<'a> {
    pub rest: &'a [u8],
    pub now: Moment,
    /// How long ago the bytes were written.
    pub age: Duration,
    pub listeners: &'a [Listener],
}

impl Writer<'_> {
    /// Seven bits to a byte.
    #[inline]
    pub fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }

    /// As one run of bytes.
    pub fn pieces(&mut self, pieces: &[&[u8]]) {
        self.number(pieces.iter().map(|piece| piece.len() as u64).sum());
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece));
    }

    pub fn text(&mut self, text: &str) {
        self.pieces(&[text.as_bytes()]);
    }
}

impl<'a> Reader<'a> {
    pub fn take<T: Saved>(&mut self) -> Option<T> {
        T::load(self)
    }

    pub fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.rest.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.take::<usize>()?;
        self.rest.split_off(..length)
    }

    pub fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }
}

/// Implements [`Saved`]. It does not compile unless it names each field or variant.
///
/// - `Name { a, b; c = value }` saves `a` and `b`. After a restart, `c` has that value.
/// - `Name(_)` saves the one field.
/// - `enum Name { 0 => A, 1 => B(x), 2 => C { y } }` saves the number, and then the fields.
/// - `word Name` saves one of the [`labels!`](crate::labels::labels) as its word.
macro_rules! saved {
    ($name:ident { $($field:ident),* $(,)? $(; $($lost:ident = $value:expr),+ $(,)?)? }) => {
        impl $crate::saved::Saved for $name {
            fn save(&self, out: &mut $crate::saved::Writer<'_>) {
                let Self { $($field,)* $($($lost: _,)+)? } = self;
                $($crate::saved::Saved::save($field, out);)*
            }

            fn load(from: &mut $crate::saved::Reader<'_>) -> Option<Self> {
                Some(Self { $($field: from.take()?,)* $($($lost: $value,)+)? })
            }
        }
    };
    ($name:ident(_)) => {
        impl $crate::saved::Saved for $name {
            fn save(&self, out: &mut $crate::saved::Writer<'_>) {
                $crate::saved::Saved::save(&self.0, out);
            }

            fn load(from: &mut $crate::saved::Reader<'_>) -> Option<Self> {
                from.take().map(Self)
            }
        }
    };
    (enum $name:ident {
        $($number:literal => $variant:ident $(($($place:ident),+))? $({ $($field:ident),+ })?),+ $(,)?
    }) => {
        impl $crate::saved::Saved for $name {
            fn save(&self, out: &mut $crate::saved::Writer<'_>) {
                match self {
                    $(Self::$variant $(($($place),+))? $({ $($field),+ })? => {
                        out.number($number);
                        $($($crate::saved::Saved::save($place, out);)+)?
                        $($($crate::saved::Saved::save($field, out);)+)?
                    })+
                }
            }

            fn load(from: &mut $crate::saved::Reader<'_>) -> Option<Self> {
                match from.number()? {
                    $($number => {
                        $($(let $place = from.take()?;)+)?
                        $($(let $field = from.take()?;)+)?
                        Some(Self::$variant $(($($place),+))? $({ $($field),+ })?)
                    })+
                    _ => None,
                }
            }
        }
    };
    (word $name:ident) => {
        impl $crate::saved::Saved for $name {
            fn save(&self, out: &mut $crate::saved::Writer<'_>) {
                out.text(self.as_str());
            }

            fn load(from: &mut $crate::saved::Reader<'_>) -> Option<Self> {
                let word = from.text()?;
                Self::ALL.iter().copied().find(|known| known.as_str() == word)
            }
        }
    };
}
pub(crate) use saved;

macro_rules! numbers {
    ($($name:ty),+) => {$(
        impl Saved for $name {
            #[inline]
            fn save(&self, out: &mut Writer<'_>) {
                out.number(*self as u64);
            }

            fn load(from: &mut Reader<'_>) -> Option<Self> {
                from.number()?.try_into().ok()
            }
        }
    )+};
}
numbers!(u8, u16, u32, u64, usize);

macro_rules! texts {
    ($($name:ty),+) => {$(
        impl Saved for $name {
            fn save(&self, out: &mut Writer<'_>) {
                out.text(self);
            }

            fn load(from: &mut Reader<'_>) -> Option<Self> {
                from.text().map(|text| text.to_owned().into())
            }
        }
    )+};
}
texts!(String, Box<str>, SmolStr, std::borrow::Cow<'static, str>);

/// A text of the program that saved it, such as a clause. Each is kept once, for good.
impl Saved for &'static str {
    fn save(&self, out: &mut Writer<'_>) {
        out.text(self);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        const MOST: usize = 4096;
        const LONGEST: usize = 256;
        static KNOWN: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
        let (text, mut known) =
            (from.text()?, KNOWN.lock().unwrap_or_else(PoisonError::into_inner));
        if !known.contains(text) && known.len() < MOST && text.len() <= LONGEST {
            known.insert(text.to_owned().leak());
        }
        Some(known.get(text).copied().unwrap_or(""))
    }
}

impl Saved for bool {
    #[inline]
    fn save(&self, out: &mut Writer<'_>) {
        out.bytes.push(u8::from(*self));
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.number().filter(|number| *number < 2).map(|number| number == 1)
    }
}

impl Saved for Arc<[u8]> {
    fn save(&self, out: &mut Writer<'_>) {
        out.pieces(&[self]);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.bytes().map(Self::from)
    }
}

impl Saved for Duration {
    fn save(&self, out: &mut Writer<'_>) {
        out.number(self.as_micros() as u64);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.number().map(Self::from_micros)
    }
}

impl Saved for Timestamp {
    fn save(&self, out: &mut Writer<'_>) {
        out.number(self.as_microsecond() as u64);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Self::from_microsecond(from.number()? as i64).ok()
    }
}

/// As its distance from the time of writing, since no two processes share a clock.
impl Saved for Moment {
    fn save(&self, out: &mut Writer<'_>) {
        let (kind, distance) = match *self {
            Self::NEVER => return out.number(0),
            later if later >= out.now => (1, later - out.now),
            earlier => (2, out.now - earlier),
        };
        out.number(kind);
        distance.save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let (ahead, behind) = match from.number()? {
            0 => return Some(Self::NEVER),
            1 => (from.take()?, Duration::ZERO),
            2 => (Duration::ZERO, from.take()?),
            _ => return None,
        };
        Some(Self::ORIGIN + (from.now - Self::ORIGIN + ahead).saturating_sub(from.age + behind))
    }
}

impl<T: Saved> Saved for Option<T> {
    #[inline]
    fn save(&self, out: &mut Writer<'_>) {
        self.is_some().save(out);
        if let Some(value) = self {
            value.save(out);
        }
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        if from.take()? { from.take().map(Some) } else { Some(None) }
    }
}

impl<T: Saved> Saved for Box<T> {
    fn save(&self, out: &mut Writer<'_>) {
        (**self).save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.take().map(Self::new)
    }
}

impl<T: Saved> Saved for Arc<T> {
    fn save(&self, out: &mut Writer<'_>) {
        (**self).save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        from.take().map(Self::new)
    }
}

impl<T: Saved> Saved for Vec<T> {
    fn save(&self, out: &mut Writer<'_>) {
        self.len().save(out);
        self.iter().for_each(|item| item.save(out));
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let length = from.take::<usize>()?;
        // A damaged length runs into the end of the bytes before it has taken much memory.
        let mut items = Self::with_capacity(length.min(64));
        for _ in 0..length {
            items.push(from.take()?);
        }
        Some(items)
    }
}

impl<A: Saved, B: Saved> Saved for (A, B) {
    fn save(&self, out: &mut Writer<'_>) {
        self.0.save(out);
        self.1.save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Some((from.take()?, from.take()?))
    }
}

impl<T: Saved> Saved for [T; 2] {
    fn save(&self, out: &mut Writer<'_>) {
        self.iter().for_each(|item| item.save(out));
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Some([from.take()?, from.take()?])
    }
}

impl Saved for RangeInclusive<usize> {
    fn save(&self, out: &mut Writer<'_>) {
        [*self.start(), *self.end()].save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Some(from.take()?..=from.take()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_keeps_its_place_in_real_time_on_another_clock() {
        let at = |seconds| Moment::ORIGIN + Duration::from_secs(seconds);
        let mut bytes = Vec::new();
        let moments = vec![at(1060), at(1002), at(990), at(1), Moment::NEVER];
        moments.save(&mut Writer { bytes: &mut bytes, now: at(1000), listeners: &[] });
        let age = Duration::from_secs(5);
        let loaded = Reader { rest: &bytes, now: at(50), age, listeners: &[] }.take();
        assert_eq!(loaded, Some(vec![at(105), at(47), at(35), Moment::ORIGIN, Moment::NEVER]));
    }
}
