//! Finds the source lines of this program's instructions.

use std::collections::BTreeSet;
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// How much of a chain of inlined calls is shown.
const FRAMES: usize = 3;

/// The distinct places of the instructions at `offsets`. Offsets of zero are skipped.
pub fn places(offsets: &[u32]) -> Result<BTreeSet<String>> {
    let distinct: BTreeSet<u32> = offsets.iter().copied().filter(|&offset| offset != 0).collect();
    distinct.into_iter().map(place).collect()
}

/// An instruction's line, followed by the lines that it is inlined into.
fn place(offset: u32) -> Result<String> {
    let output = Command::new("addr2line")
        .args(["--inlines", &format!("{offset:#x}"), "--exe"])
        .arg(std::env::current_exe()?)
        .output()
        .context("cannot run addr2line, which is part of binutils")?;
    ensure!(output.status.success(), "addr2line: {}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    let (standard, others): (Vec<_>, Vec<_>) =
        text.lines().partition(|frame| frame.contains("/library/"));
    // The standard library's lines say little, but they are better than none.
    let frames = if others.is_empty() { standard } else { others };
    Ok(frames.into_iter().take(FRAMES).map(from_crate).collect::<Vec<_>>().join(" in "))
}

/// Shortens a path to begin with its crate's directory.
fn from_crate(path: &str) -> &str {
    let parent = path.rfind("/src/").and_then(|src| path[..src].rfind('/'));
    parent.map_or(path, |slash| &path[slash + 1..])
}
