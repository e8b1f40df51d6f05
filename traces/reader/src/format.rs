//! Tells captures, text and other files apart by their first bytes.

use memchr::memmem;

use crate::capture::Container;
use crate::json;
use crate::problem::Problem;
use crate::text::Encoding;

pub const SAMPLE_SIZE: usize = 2048;

const OTHER_FORMATS: [(&[u8], &str); 13] = [
    (b"PK\x03\x04", "a zip archive or an office document"),
    (b"7z\xbc\xaf", "a 7-Zip archive"),
    (b"\x28\xb5\x2f\xfd", "a zstd file"),
    (b"\xfd7zXZ", "an xz file"),
    (b"BZh91AY", "a bzip2 file"),
    (b"\x04\x22\x4d\x18", "an LZ4 file"),
    (b"\x1f\x8b\x08", "a file gzipped twice"),
    (b"snoop\0", "a snoop capture"),
    (b"GMBU", "a Network Monitor capture"),
    (b"%PDF-", "a PDF document"),
    (b"{\\rtf", "an RTF document"),
    (b"\x89PNG", "an image"),
    (b"\xff\xd8\xff", "an image"),
];

pub enum Format {
    Capture(Container),
    Text(Encoding),
    Json(Encoding),
    Unreadable(Problem),
}

impl Format {
    pub fn detect(bytes: &[u8]) -> Self {
        let sample = bytes.get(..SAMPLE_SIZE).unwrap_or(bytes);
        match sample {
            [0xd4, 0xc3, 0xb2, 0xa1, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, ..]
            | [0x34, 0xcd, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0xc3, 0xd4, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, ..] => Self::Capture(Container::Pcap),
            // The magic alone is four line ends, so the byte-order mark has to follow.
            [0x0a, 0x0d, 0x0d, 0x0a, _, _, _, _, 0x4d, 0x3c, 0x2b, 0x1a, ..]
            | [0x0a, 0x0d, 0x0d, 0x0a, _, _, _, _, 0x1a, 0x2b, 0x3c, 0x4d, ..] => Self::Capture(Container::Pcapng),
            _ if is_mangled_capture(sample) => Self::Unreadable(Problem::MangledCapture),
            _ => match other_format(sample) {
                Some(name) => Self::Unreadable(Problem::UnsupportedFormat(name)),
                None if json::is_tshark(sample) => Self::Json(Encoding::detect(sample)),
                None => Self::Text(Encoding::detect(sample)),
            },
        }
    }
}

fn other_format(sample: &[u8]) -> Option<&'static str> {
    if sample.get(257..262) == Some(b"ustar") && sample.contains(&0) {
        return Some("a tar archive");
    }
    OTHER_FORMATS.iter().find(|(magic, _)| sample.starts_with(magic)).map(|&(_, name)| name)
}

/// Recoding or changing line ends spoils the magic, but leaves the fields after it recognisable.
fn is_mangled_capture(sample: &[u8]) -> bool {
    const PCAP_VERSION: &[u8] = b"\x02\0\x04\0\0\0";
    const PCAP_VERSION_IN_UTF16: &[u8] = b"\x02\0\0\0\x04\0\0\0";
    const PCAPNG_BYTE_ORDER: &[u8] = b"\x4d\x3c\x2b\x1a";
    let start = sample.get(..32).unwrap_or(sample);
    let has = |mark: &[u8]| memmem::find(start, mark).is_some();
    has(PCAPNG_BYTE_ORDER)
        || (start.first().is_some_and(|byte| !byte.is_ascii()) && has(PCAP_VERSION))
        || (start.starts_with(b"\xff\xfe") && has(PCAP_VERSION_IN_UTF16))
        || (start.starts_with("\u{fffd}".as_bytes()) && has(b"\0"))
}
