//! What each fuzz target does with its input. A check that fails panics.

mod diameter;
mod engine;
mod profile;
mod sdp;
mod sip;

pub use self::diameter::diameter;
pub use self::engine::engine;
pub use self::profile::{datasets, json, xml};
pub use self::sdp::sdp;
pub use self::sip::{multipart, sip, stream, uri};

/// The first byte, which picks among a check's variations, and the rest.
fn choice(input: &[u8]) -> (usize, &[u8]) {
    input.split_first().map_or((0, input), |(first, rest)| (usize::from(*first), rest))
}

#[test]
fn every_seed_passes_its_check() {
    let checks = [
        ("datasets", datasets as fn(&[u8])),
        ("diameter", diameter),
        ("engine", engine),
        ("json", json),
        ("multipart", multipart),
        ("sdp", sdp),
        ("sip", sip),
        ("stream", stream),
        ("uri", uri),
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
