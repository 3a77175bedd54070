//! Text files as people save them.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, Result};
use crate::units::Bytes;

pub fn read(path: &Path, limit: Bytes) -> Result<String> {
    let refuse = |problem: String| Error::Input(format!("{}: {problem}", path.display()));
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit.0 + 1).read_to_end(&mut bytes))
        .map_err(|cause| refuse(format!("cannot read it: {cause}; check the path")))?;
    if bytes.len() as u64 > limit.0 {
        return Err(refuse(format!(
            "it is larger than {limit}, the most that weir reads; check that it is the right file"
        )));
    }
    decode(&bytes).map_err(refuse)
}

/// UTF-8 or UTF-16, with or without a byte-order mark. Line ends become `\n`, and no-break spaces plain ones.
pub fn decode(bytes: &[u8]) -> std::result::Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text
        .trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{a0}', " ");
    // A legacy code page is harmless in a comment, and would be a guess anywhere else.
    let unreadable = |line: &str| {
        let content = if line.trim_start().starts_with('#') {
            ""
        } else {
            line.split(" #").next().unwrap_or(line)
        };
        line.contains('\0') || damaged && content.contains(char::REPLACEMENT_CHARACTER)
    };
    match text.lines().position(unreadable) {
        Some(line) => Err(format!(
            "line {}: this is not {} text; save the file as UTF-8",
            line + 1,
            encoding.name()
        )),
        None => Ok(text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_encodings_and_line_ends_make_no_difference() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        for text in ["a: 1µs\r\nb: 2\r\n", "\u{feff}a: 1µs\rb:\u{a0}2\n"] {
            for bytes in [
                text.into(),
                utf16(text, u16::to_le_bytes),
                utf16(text, u16::to_be_bytes),
            ] {
                assert_eq!(decode(&bytes).as_deref(), Ok("a: 1µs\nb: 2\n"));
            }
        }
        assert!(
            decode(b"a: 1 # caf\xe9\nb: 1\xb5s")
                .unwrap_err()
                .starts_with("line 2")
        );
    }
}
