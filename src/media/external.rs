//! Puts a media server's stream into a call's session (RFC 4240).

use super::description::{self, Description, Section, starts_with_any};

/// A holder's description with its first audio stream coming from the server instead, whose answer
/// is given. `None` if the server has accepted no audio.
pub fn played_by(server: &[u8], holder: &[u8]) -> Option<Vec<u8>> {
    const REPLACED: &[&str] = &["m=", "i=", "c=", "a=send", "a=recvonly", "a=inactive"];
    let (server, holder) = (Description::read(server), Description::read(holder));
    let played = server.sections.iter().find(|section| section.is_enabled_audio())?;
    let connection =
        played.values("c=").chain(description::values(&server.session, "c=")).next()?;
    let held = holder.sections.iter().position(Section::is_enabled_audio)?;
    Some(holder.rewritten(|index, section, out| {
        if index != held {
            return out.extend(&section.lines);
        }
        out.push(played.lines[0]);
        out.push(format!("c={connection}"));
        out.extend(played.lines.iter().filter(|line| !starts_with_any(line, REPLACED)));
        out.push("a=sendonly");
    }))
}
