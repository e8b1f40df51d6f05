//! Splits a file into DER objects, however an editor or a shell has saved it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use x509_cert::der::{Reader, SliceReader};

/// One object in a file. It may be a key, so it has no `Debug`.
pub(crate) struct Block {
    /// What PEM calls it. Empty for bare DER.
    pub label: String,
    /// None if the text is cut short or is not base64.
    pub der: Option<Vec<u8>>,
    /// Whether it has the header of OpenSSL's traditional encryption.
    pub is_encrypted: bool,
}

impl Block {
    pub fn is_bare(&self) -> bool {
        self.label.is_empty()
    }

    pub fn is_certificate(&self) -> bool {
        matches!(&*self.label, "CERTIFICATE" | "X509 CERTIFICATE")
    }

    pub fn is_crl(&self) -> bool {
        matches!(&*self.label, "X509 CRL" | "CRL")
    }
}

/// The objects in a file, in order. A damaged one is kept, so that the caller can refuse the file.
pub(crate) fn blocks(file: &[u8]) -> Vec<Block> {
    let utf16 = |text: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&text.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let blocks = match file {
        // A SEQUENCE with a long length, which no text starts with.
        [0x30, 0x81..=0x84, ..] => Vec::new(),
        [0xff, 0xfe, text @ ..] => from_text(&utf16(text, u16::from_le_bytes)),
        [0xfe, 0xff, text @ ..] => from_text(&utf16(text, u16::from_be_bytes)),
        _ => from_text(&String::from_utf8_lossy(file)),
    };
    if blocks.is_empty() && file.starts_with(&[0x30]) { from_der(file) } else { blocks }
}

fn from_text(text: &str) -> Vec<Block> {
    let read = |block: &str| {
        let (label, rest) = block.split_once("-----").filter(|(label, _)| !label.is_empty()).unwrap_or(("?", ""));
        let der = rest.split_once("-----END ").and_then(|(body, _)| {
            let body: String = body.split_whitespace().collect();
            STANDARD_NO_PAD.decode(body.trim_end_matches('=')).ok()
        });
        Block { label: label.to_owned(), der, is_encrypted: rest.trim_start().starts_with("Proc-Type:") }
    };
    let mut blocks: Vec<_> = text.split("-----BEGIN ").skip(1).map(read).collect();
    // DER that is joined to PEM would pass for a comment, and a CRL would be lost. It has these tags; text does not.
    if !blocks.is_empty() && text.contains('\x03') && text.contains('\x06') {
        blocks.push(Block { label: "?".into(), der: None, is_encrypted: false });
    }
    blocks
}

fn from_der(mut rest: &[u8]) -> Vec<Block> {
    let mut blocks = Vec::new();
    while !rest.trim_ascii().is_empty() {
        let der = SliceReader::new(rest).and_then(|mut reader| reader.tlv_bytes()).ok();
        rest = der.and_then(|der| rest.get(der.len()..)).unwrap_or_default();
        blocks.push(Block { label: String::new(), der: der.map(<[u8]>::to_vec), is_encrypted: false });
    }
    blocks
}
