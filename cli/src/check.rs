//! `rph check`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use rph_core::{Engine, Severity, render, render_notes};
use rph_harness::Plugin;
use serde_json::json;

use crate::input::{self, Errors};
use crate::output::{Output, count, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// Policy files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Fail on warnings too. Notes never fail
    #[arg(long)]
    deny_warnings: bool,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let (mut all_pass, mut errors) = (true, Errors::default());
    for path in &arguments.files {
        let (Some(text), file) = (errors.defer(input::read(path))?, name(path)) else { continue };
        let mut instance = plugin.instance();
        let (diagnostics, notes) = (instance.check(&text)?, instance.notes(&text)?);
        let valid = diagnostics.iter().all(|found| found.severity != Severity::Error);
        all_pass &= diagnostics.is_empty() || (valid && !arguments.deny_warnings);
        if out.is_json {
            let mut notes = json!(notes);
            notes.as_array_mut().into_iter().flatten().for_each(|note| note["severity"] = "note".into());
            out.json(&json!({ "file": file, "valid": valid, "diagnostics": diagnostics, "notes": notes }))?;
            continue;
        }
        let verdict = match (valid, diagnostics.len()) {
            (true, 0) => "valid".to_owned(),
            (true, warnings) => format!("valid, with {}", count(warnings, "warning")),
            (false, errors) => format!("invalid: {}", count(errors, "error")),
        };
        writeln!(out, "{}{}{file}: {verdict}", render(&diagnostics, &file, &text), render_notes(&notes, &file, &text))?;
    }
    errors.or(all_pass)
}
