//! `rph check`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use rph_core::{Engine, Severity, render};
use rph_harness::Plugin;
use serde_json::json;

use crate::input::{self, Errors};
use crate::output::{Output, count, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// Policy files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Fail on warnings too
    #[arg(long)]
    deny_warnings: bool,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let (mut all_pass, mut errors) = (true, Errors::default());
    for path in &arguments.files {
        let (Some(text), file) = (errors.defer(input::read(path))?, name(path)) else { continue };
        let diagnostics = plugin.instance().check(&text)?;
        let valid = diagnostics.iter().all(|found| found.severity != Severity::Error);
        all_pass &= diagnostics.is_empty() || (valid && !arguments.deny_warnings);
        if out.is_json {
            out.json(&json!({ "file": file, "valid": valid, "diagnostics": diagnostics }))?;
            continue;
        }
        let verdict = match (valid, diagnostics.len()) {
            (true, 0) => "valid".to_owned(),
            (true, warnings) => format!("valid, with {}", count(warnings, "warning")),
            (false, errors) => format!("invalid: {}", count(errors, "error")),
        };
        writeln!(out, "{}{file}: {verdict}", render(&diagnostics, &file, &text))?;
    }
    errors.or(all_pass)
}
