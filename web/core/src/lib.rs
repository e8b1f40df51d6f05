//! The core and the reader for the validator page.
//!
//! Answers are JSON, whose shapes `web/src/answers.ts` declares. No rule lives here: this crate only
//! arranges what the core and the audit say for display.

mod analysis;
mod calls;
mod entry;
mod examiner;
mod excerpt;
mod facts;
mod lookup;
mod policy;
mod scale;

use std::io;

pub use examiner::Fields;
use rph_core::text::decode;
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    /// Bytes that the page hands over piece by piece, so that a capture is never in memory whole.
    #[wasm_bindgen(typescript_type = "{ read(buffer: Uint8Array): number }")]
    pub type Source;

    #[wasm_bindgen(method, catch, js_name = read)]
    fn fill(this: &Source, buffer: &mut [u8]) -> Result<usize, JsValue>;
}

impl io::Read for &Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let unreadable = |_| io::Error::other("the file cannot be read; it may have been changed or moved");
        self.fill(buffer).map(|count| count.min(buffer.len())).map_err(unreadable)
    }
}

/// Audits a trace or capture.
#[wasm_bindgen]
pub fn analyze(source: &Source, fields: Fields) -> Result<String, JsError> {
    json(&analysis::analyze(source, &fields)?)
}

/// The message with the number `wanted`, and those of `others` while there is room.
#[wasm_bindgen(js_name = lookUp)]
pub fn look_up(source: &Source, fields: Fields, wanted: u64, others: Vec<u64>) -> Result<String, JsError> {
    json(&lookup::look_up(source, &fields, wanted, others)?)
}

/// A policy's errors or warnings and, if it is valid, its ordering.
#[wasm_bindgen(js_name = checkPolicy)]
pub fn check_policy(text: &str) -> Result<String, JsError> {
    json(&policy::review(text))
}

/// The text of a policy file in any encoding that the core reads.
#[wasm_bindgen(js_name = decodePolicy)]
pub fn decode_policy(bytes: &[u8]) -> Result<String, JsError> {
    decode(bytes).map(Into::into).map_err(|fault| {
        let found = fault.diagnostic();
        let help = found.help.map(|help| format!("; {help}")).unwrap_or_default();
        JsError::new(&format!("line {}, column {}: {}{help}", found.line, found.column, found.message))
    })
}

/// Runs the conformance cases against this build.
#[cfg(feature = "conformance")]
#[wasm_bindgen]
pub fn conformance() -> Result<String, JsError> {
    json(&rph_cases::conformance::run(&mut rph_core::Native::default()).map_err(|flaw| JsError::new(&flaw))?)
}

fn json(answer: &impl serde::Serialize) -> Result<String, JsError> {
    Ok(serde_json::to_string(answer)?)
}
