//! The prompts of a server: those built in, and the operator's replacements.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use smol_str::SmolStr;

use super::Settings;
use super::prompt::{BUILT_IN, Prompt};
use super::recording::{EXTENSIONS, Recording};

/// The largest file of the longest prompt is 1.1 MB.
const MAX_FILE: u64 = 2 << 20;
const REMEDY: &str = "scripts/make-prompts writes the three files of a prompt";

#[derive(Debug, thiserror::Error)]
#[error("{} {problem}", path.display())]
pub struct BadPrompt {
    path: PathBuf,
    problem: String,
}

/// A built-in prompt takes no memory until it is first played.
#[derive(Debug)]
pub struct Library {
    prompts: [OnceLock<Arc<Recording>>; Prompt::ALL.len()],
    tones: Vec<(SmolStr, Arc<Recording>)>,
}

impl Default for Library {
    fn default() -> Self {
        Self { prompts: [const { OnceLock::new() }; Prompt::ALL.len()], tones: Vec::new() }
    }
}

impl Library {
    /// Reads and checks all replacements at once, so that none can fail in a call.
    pub fn load(folder: Option<&Path>) -> Result<Self, BadPrompt> {
        let mut library = Self::default();
        if let Some(folder) = folder {
            for prompt in replaced(folder)? {
                library.prompts[prompt as usize] = Arc::new(read(folder, prompt.as_str())?).into();
            }
        }
        Ok(library)
    }

    /// Adds the tones of the catalogue, if they are in a folder.
    pub fn with_tones(mut self, settings: &Settings) -> Result<Self, BadPrompt> {
        if let Some(folder) = &settings.tone_folder {
            for name in &settings.tones {
                self.tones.push((name.clone(), Arc::new(read(folder, name)?)));
            }
        }
        Ok(self)
    }

    /// The standard tone stands in for one that is not here.
    pub fn tone(&self, name: Option<&str>) -> Arc<Recording> {
        let found = self.tones.iter().find(|(known, _)| Some(&**known) == name);
        found.map_or_else(|| self.get(Prompt::AlertingTone), |(_, tone)| tone.clone())
    }

    pub fn get(&self, prompt: Prompt) -> Arc<Recording> {
        let read =
            || Recording::read(BUILT_IN[prompt as usize].map(Cow::Borrowed)).expect("is tested");
        self.prompts[prompt as usize].get_or_init(|| Arc::new(read())).clone()
    }
}

/// The prompts of which the folder has any file. A misspelt one must not go unnoticed.
fn replaced(folder: &Path) -> Result<Vec<Prompt>, BadPrompt> {
    let mut prompts = Vec::new();
    for entry in fs::read_dir(folder).map_err(|error| unreadable(folder, &error))? {
        let path = entry.map_err(|error| unreadable(folder, &error))?.path();
        let [stem, extension] = [path.file_stem(), path.extension()].map(Option::unwrap_or_default);
        let is_sound = EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
        if !is_sound || stem.as_encoded_bytes().starts_with(b".") {
            continue;
        }
        match Prompt::ALL.iter().find(|prompt| OsStr::new(prompt.as_str()) == stem) {
            Some(prompt) if prompts.contains(prompt) => {}
            Some(&prompt) => prompts.push(prompt),
            None => {
                let names: Vec<_> = Prompt::ALL.iter().map(|prompt| prompt.as_str()).collect();
                let problem = format!("is not named after a prompt: {}", names.join(", "));
                return Err(BadPrompt { path, problem });
            }
        }
    }
    if prompts.is_empty() {
        return Err(BadPrompt { path: folder.into(), problem: format!("has no prompt; {REMEDY}") });
    }
    Ok(prompts)
}

fn read(folder: &Path, name: &str) -> Result<Recording, BadPrompt> {
    let path = |extension| folder.join(name).with_extension(extension);
    let bad = |extension, problem: &str| BadPrompt {
        path: path(extension),
        problem: format!("{problem}; {REMEDY}"),
    };
    let [plain, narrow, wide] = EXTENSIONS.map(|extension| match fs::metadata(path(extension)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Err(bad(extension, "is missing")),
        Ok(about) if !about.is_file() || about.len() > MAX_FILE => {
            Err(bad(extension, "must be a file of at most 2 MiB"))
        }
        _ => fs::read(path(extension)).map_err(|error| unreadable(&path(extension), &error)),
    });
    Recording::read([plain?, narrow?, wide?].map(Cow::Owned))
        .map_err(|(extension, problem)| bad(extension, &problem))
}

fn unreadable(path: &Path, error: &io::Error) -> BadPrompt {
    BadPrompt { path: path.into(), problem: format!("cannot be read: {error}") }
}
