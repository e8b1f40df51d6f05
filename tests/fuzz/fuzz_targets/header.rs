//! The grammar agrees with a plain reading of the ABNF, and its errors point into the text.

#![no_main]

use rph_core::{Header, parse};

fn plain(text: &[u8]) -> Option<Vec<String>> {
    let text = str::from_utf8(text).ok()?.to_ascii_lowercase().replace('\t', " ");
    let is_token =
        |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "-!%*_+`'~".contains(c));
    let unfolded = text.replace("\r\n ", "\n ").replace("\n ", " ");
    let value =
        |item: &str| item.split_once('.').is_some_and(|(a, b)| is_token(a) && is_token(b)).then(|| item.to_owned());
    match unfolded.trim_matches(' ') {
        "" => Some(Vec::new()),
        list => list.split(',').map(|item| value(item.trim_matches(' '))).collect(),
    }
}

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let parsed = parse(Header::AcceptResourcePriority, text).ok();
    let values = parsed.map(|values| Vec::from_iter(values.iter().map(ToString::to_string)));
    assert_eq!(values, plain(text).filter(|values| values.len() <= 1024));
    if let Err(error) = parse(Header::ResourcePriority, text) {
        assert!(error.start <= error.end && error.end as usize <= text.len());
        assert!(!rph_core::render(&[error], "input", text).contains(|c: char| c.is_control() && c != '\n'));
    }
});
