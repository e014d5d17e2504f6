//! The views of a session description, and all that we compose from one.

use crate::media::{self, Agreement};
use crate::sip::sdp::{self, Stream, streams};

/// Each edit keeps the streams, and each answer has one for each that was offered (RFC 3264 6).
pub fn sdp(input: &[u8]) {
    let offered = streams(input);
    let answers = |answer: &[u8]| {
        let lines = answer.escape_ascii();
        assert_eq!(streams(answer).len(), offered.len(), "{lines}");
        streams(answer).iter().filter(|stream| stream.enabled).count()
    };
    let enabled = |stream: &&Stream<'_>| stream.enabled;

    if let Some(hidden) = sdp::anonymous(input) {
        assert_eq!(streams(&hidden), offered);
        assert_eq!(sdp::anonymous(&hidden), None);
    }
    if let Some(next) = sdp::succeeding(input, input) {
        assert_eq!((streams(&next), sdp::version(&next)), (offered.clone(), sdp::version(input)));
        assert!(!sdp::differs(&next, input));
    }
    let (declining, parked) = (sdp::declining(input), sdp::parked(input, 1));
    let settings = media::Settings::default();
    let answer = Agreement::of(input, &settings)
        .map(|agreement| media::answer(input, &agreement, &settings, 10_000, 1, 1));
    let (redirected, silenced) =
        (media::redirected(input, &settings, 10_000), media::silenced(input));
    media::preconditions_met(input);

    // An m= line without its four fields cannot be answered in kind.
    let is_sound = |line: &[u8]| {
        let fields = || str::from_utf8(&line[2..]).unwrap_or("").split(' ');
        !line.starts_with(b"m=") || fields().count() > 3 && fields().all(is_word)
    };
    if !input.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).all(is_sound) {
        return;
    }
    assert_eq!(answers(&declining), 0);
    assert_eq!(answers(&parked), offered.iter().filter(enabled).count());
    for edited in redirected.iter().chain([&silenced]) {
        assert_eq!(answers(edited), offered.iter().filter(enabled).count());
    }
    if let Some(answer) = answer {
        assert_eq!(answers(&answer), 1);
        assert_eq!(answers(&media::with_preconditions(&answer, input)), 1);
        assert!(Agreement::of(&answer, &settings).is_some(), "{}", answer.escape_ascii());
    }
}

fn is_word(field: &str) -> bool {
    !field.is_empty() && field.bytes().all(|byte| byte.is_ascii_graphic())
}
