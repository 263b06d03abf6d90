//! Reads one key per line, from files as editors and spreadsheets save them.

use anyhow::{Context, Result, bail, ensure};
use std::collections::HashSet;
use std::fmt::Write;
use std::path::Path;

/// The distinct keys of a file, in order of first appearance.
pub(crate) fn read(path: &Path) -> Result<Vec<String>> {
    std::fs::read(path)
        .map_err(anyhow::Error::from)
        .and_then(|bytes| parse(&bytes))
        .with_context(|| format!("cannot take keys from {path:?}"))
}

fn parse(bytes: &[u8]) -> Result<Vec<String>> {
    let utf8 = to_utf8(bytes)?;
    // A final Ctrl-Z is the end-of-file mark of old DOS tools.
    let utf8 = utf8.strip_suffix(b"\x1a").unwrap_or(&utf8);
    let mut seen = HashSet::new();
    let keys: Vec<_> = utf8
        .split(|byte| matches!(byte, b'\n' | b'\r'))
        .map(to_key)
        .filter(|key| !key.is_empty() && seen.insert(key.clone()))
        .collect();
    ensure!(!keys.is_empty(), "the file holds no keys (one per line is expected)");
    Ok(keys)
}

/// Trims a line. A byte that is not UTF-8 becomes a carriage return, which no line holds, and two
/// hex digits, so that different lines stay different keys without a guess at their code page.
fn to_key(line: &[u8]) -> String {
    let mut key = String::with_capacity(line.len());
    for chunk in line.utf8_chunks() {
        key.push_str(chunk.valid());
        for byte in chunk.invalid() {
            write!(key, "\r{byte:02x}").expect("a string accepts any write");
        }
    }
    // Files that were joined end to end have byte-order marks in the middle.
    key.trim_matches(|c: char| c == '\u{feff}' || (c.is_whitespace() && c != '\r')).to_owned()
}

fn to_utf8(bytes: &[u8]) -> Result<Vec<u8>> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("the file is UTF-32; save it as UTF-8 or UTF-16")
        }
        [0xff, 0xfe, ..] => from_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] => from_utf16(bytes, u16::from_be_bytes),
        _ => {
            // UTF-16 without a mark shows in the zero high bytes of its ASCII characters.
            let zeros = |from| bytes.iter().skip(from).step_by(2).filter(|&&b| b == 0).count();
            let (even, odd) = (zeros(0), zeros(1));
            if !bytes.len().is_multiple_of(2) || even.max(odd) <= bytes.len() / 32 {
                Ok(bytes.to_vec())
            } else if odd > 4 * even {
                from_utf16(bytes, u16::from_le_bytes)
            } else if even > 4 * odd {
                from_utf16(bytes, u16::from_be_bytes)
            } else {
                bail!("the file is full of zero bytes; save it as UTF-8 or UTF-16 text")
            }
        }
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>> {
    let (pairs, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), "the file is UTF-16 but ends in half a character");
    let units: Vec<_> = pairs.iter().copied().map(unit).collect();
    let text = String::from_utf16(&units).context("the file is damaged UTF-16")?;
    Ok(text.into_bytes())
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn every_saved_form_gives_the_same_keys() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        let forms = [
            "one\nnaïve\ntwo words".into(),
            "one\r\nnaïve\r\ntwo words\r\n\x1a".into(),
            "one\rnaïve\rtwo words\r".into(),
            "\u{feff}one\n\n \t\nnaïve \n\u{feff}one\ntwo words\nnaïve\n".into(),
            utf16("\u{feff}one\r\nnaïve\r\ntwo words", u16::to_le_bytes),
            utf16("\u{feff}one\nnaïve\ntwo words", u16::to_be_bytes),
            utf16("one\nnaïve\ntwo words", u16::to_le_bytes),
            utf16("one\nnaïve\ntwo words", u16::to_be_bytes),
        ];
        for form in forms {
            assert_eq!(parse(&form).unwrap(), ["one", "naïve", "two words"], "{form:?}");
        }
    }

    #[test]
    fn bytes_that_are_not_utf8_stay_distinct() {
        assert_eq!(parse(b"caf\xe9\ncaf\xe8\ncafe9\ncaf\xe9\n\xe9\ne9").unwrap().len(), 5);
    }

    #[test]
    fn unusable_files_name_the_cause() {
        let cases: [(&[u8], _); 5] = [
            (b"", "no keys"),
            (b"\xef\xbb\xbf\r\n\r\n", "no keys"),
            (b"\xff\xfea\0b", "half a character"),
            (b"\xff\xfe\0\xd8a\0", "damaged"),
            (b"\xff\xfe\0\0a\0\0\0", "UTF-32"),
        ];
        for (bytes, cause) in cases {
            assert!(parse(bytes).unwrap_err().to_string().contains(cause), "{bytes:?}");
        }
    }
}
