use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::media::codec::Band;
use crate::media::{Library, Prompt, g711};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn built_in(name: &str) -> Vec<u8> {
    fs::read(format!("{ROOT}/src/media/prompts/{name}")).unwrap()
}

/// A folder in which the prompt for hold says what that for waiting does.
fn replacement() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for extension in ["wav", "amr", "awb"] {
        let content = built_in(&format!("waiting.{extension}"));
        fs::write(folder.path().join(format!("held.{extension}")), content).unwrap();
    }
    folder
}

fn wav(path: &Path, sample_rate: u32, channels: u16, samples: impl IntoIterator<Item = i16>) {
    let sample_format = hound::SampleFormat::Int;
    let spec = hound::WavSpec { channels, sample_rate, bits_per_sample: 16, sample_format };
    let mut writer = hound::WavWriter::create(path, spec).unwrap();
    samples.into_iter().for_each(|sample| writer.write_sample(sample).unwrap());
}

#[test]
fn each_built_in_prompt_is_short_and_comes_from_the_files_of_its_name() {
    let library = Library::default();
    for &prompt in Prompt::ALL {
        let recording = library.get(prompt);
        let is_word = prompt.as_str().starts_with("word-");
        assert!(
            if is_word { 300..1500 } else { 1000..5000 }.contains(&recording.length()),
            "{prompt:?}"
        );
        let last = recording.frame(Band::Wide, 8, recording.length() as usize / 20 - 1);
        assert!(built_in(&format!("{}.awb", prompt.as_str())).ends_with(last), "{prompt:?}");
    }
}

#[test]
fn a_folder_replaces_only_the_prompts_that_it_has() {
    let folder = replacement();
    for litter in ["README.txt", "._held.wav"] {
        fs::write(folder.path().join(litter), "litter").unwrap();
    }
    let (library, usual) = (Library::load(Some(folder.path())).unwrap(), Library::default());
    assert_eq!(library.get(Prompt::Held).a_law, usual.get(Prompt::Waiting).a_law);
    assert_eq!(library.get(Prompt::Forwarded).a_law, usual.get(Prompt::Forwarded).a_law);
}

#[test]
fn a_bad_replacement_is_named_with_its_fault() {
    let complaint = |name: &str, spoil: &dyn Fn(&Path)| {
        let folder = replacement();
        spoil(&folder.path().join(name));
        let complaint = Library::load(Some(folder.path())).unwrap_err().to_string();
        complaint.strip_prefix(folder.path().join(name).to_str().unwrap()).unwrap().to_owned()
    };
    let (narrow, wide) = (built_in("waiting.amr"), built_in("waiting.awb"));
    for (name, content, expected) in [
        ("held.wav", &b"ID3"[..], "is not a readable WAV file"),
        ("held.wav", &built_in("waiting.wav")[..999], "is not a readable WAV file"),
        ("held.wav", &vec![0; 3 << 20], "must be a file of at most 2 MiB"),
        ("held.amr", &wide, "does not start with #!AMR"),
        ("held.amr", &built_in("forwarded.amr"), "frames in mode 1"),
        ("held.amr", &[&narrow[..], b"more"].concat(), "goes on after the last mode"),
        ("held.awb", &wide[..wide.len() - 1], "frames in mode 8"),
        ("hold.wav", b"", "is not named after a prompt: completion-busy, "),
    ] {
        let found = complaint(name, &|path| fs::write(path, content).unwrap());
        assert!(found.contains(expected), "{name}{found}");
    }
    assert!(complaint("held.awb", &|path| fs::remove_file(path).unwrap()).contains("is missing"));
    assert!(complaint("held.wav", &|path| wav(path, 44_100, 2, [0; 2])).contains("not 44100 Hz"));
    assert!(complaint("held.wav", &|path| wav(path, 8000, 1, [])).contains("some sound"));
    assert!(complaint("held.wav", &|path| wav(path, 8000, 1, vec![0; 480_001])).contains("60 sec"));

    let empty = tempfile::tempdir().unwrap();
    assert!(Library::load(Some(empty.path())).unwrap_err().to_string().contains("has no prompt"));
    let absent = Library::load(Some(&empty.path().join("absent"))).unwrap_err();
    assert!(absent.to_string().contains("absent cannot be read"));
}

#[test]
fn the_script_turns_an_operators_recording_into_a_replacement() {
    let folder = tempfile::tempdir().unwrap();
    let tone = (0..44_100).map(|index| (9000.0 * (f64::from(index / 2) / 9.0).sin()) as i16);
    wav(&folder.path().join("Held.WAV"), 44_100, 2, tone);
    let prompts = folder.path().join("prompts");
    let mut script = Command::new(format!("{ROOT}/scripts/make-prompts"));
    let output = script.arg("encode").args([folder.path(), &prompts]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    // Half a second, and the silence that the script puts around it.
    assert_eq!(Library::load(Some(&prompts)).unwrap().get(Prompt::Held).length(), 500 + 220);
}

#[test]
fn ffmpeg_reads_every_g711_sample_back_as_we_do_and_to_within_half_a_step() {
    let folder = tempfile::tempdir().unwrap();
    let mu_law = ("mulaw", g711::mu_law as fn(i16) -> u8, g711::from_mu_law as fn(u8) -> i16);
    for (law, encode, decode) in [mu_law, ("alaw", g711::a_law, g711::from_a_law)] {
        let path = folder.path().join(law);
        fs::write(&path, (i16::MIN..=i16::MAX).map(encode).collect::<Vec<_>>()).unwrap();
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.args(["-nostdin", "-f", law, "-i"]).arg(path).args(["-f", "s16le", "-"]);
        let decoded = ffmpeg.output().expect("scripts/test installs ffmpeg").stdout;
        assert_eq!(decoded.len(), 2 << 16);
        for (sample, &bytes) in (i32::from(i16::MIN)..).zip(decoded.as_chunks().0) {
            assert_eq!(decode(encode(sample as i16)), i16::from_le_bytes(bytes));
            let error = sample - i32::from(i16::from_le_bytes(bytes));
            assert!(error.abs() <= 8 + sample.abs() / 32, "{law}: {sample} is off by {error}");
        }
    }
}
