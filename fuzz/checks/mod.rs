//! What each fuzz target does with its input. A check that fails panics.

mod closed_group;
mod codes;
mod diameter;
mod engine;
mod profile;
mod sdp;
mod sip;
mod summary;
mod transfer;
mod xcap;

pub use self::closed_group::cug;
pub use self::codes::codes;
pub use self::diameter::diameter;
pub use self::engine::engine;
pub use self::profile::{datasets, json, xml};
pub use self::sdp::sdp;
pub use self::sip::{multipart, sip, stream, uri};
pub use self::summary::summary;
pub use self::transfer::{mcid, refer};
pub use self::xcap::xcap;

/// The first byte, which picks among a check's variations, and the rest.
fn choice(input: &[u8]) -> (usize, &[u8]) {
    input.split_first().map_or((0, input), |(first, rest)| (usize::from(*first), rest))
}

#[test]
fn every_seed_passes_its_check() {
    let checks = [
        ("codes", codes as fn(&[u8])),
        ("cug", cug),
        ("datasets", datasets),
        ("diameter", diameter),
        ("engine", engine),
        ("json", json),
        ("mcid", mcid),
        ("multipart", multipart),
        ("refer", refer),
        ("sdp", sdp),
        ("sip", sip),
        ("stream", stream),
        ("summary", summary),
        ("uri", uri),
        ("xcap", xcap),
        ("xml", xml),
    ];
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz");
    assert_eq!(checks.len(), folder.join("targets").read_dir().unwrap().count());
    for (name, check) in checks {
        for seed in folder.join("seeds").join(name).read_dir().unwrap() {
            let seed = seed.unwrap().path();
            println!("{}", seed.display());
            check(&std::fs::read(seed).unwrap());
        }
    }
}
