//! `rph test`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rph_cases::{Outcome, TestFile};
use rph_core::render;
use rph_harness::Plugin;
use serde_json::json;

use crate::decide;
use crate::input::{self, Errors};
use crate::output::{Output, name};

const SUFFIX: &str = ".test.toml";

#[derive(clap::Args)]
pub struct Arguments {
    /// Test files (NAME.test.toml), their policies (NAME.toml), or folders that hold them
    #[arg(default_value = ".", value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Run the cases against this policy instead
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let (mut all_pass, mut errors) = (true, Errors::default());
    for path in &arguments.paths {
        for file in errors.defer(test_files(path, arguments.policy.is_some()))?.unwrap_or_default() {
            all_pass &= errors.defer(run_file(&file, arguments.policy.as_deref(), plugin, out))? == Some(true);
        }
    }
    errors.or(all_pass)
}

fn test_files(path: &Path, has_policy: bool) -> Result<Vec<PathBuf>> {
    let is_test = |path: &Path| path.as_os_str().as_encoded_bytes().ends_with(SUFFIX.as_bytes());
    ensure!(path != "-" || has_policy, "cases on standard input need --policy");
    if !path.is_dir() {
        let as_given = is_test(path) || has_policy || TestFile::parse(&input::read(path)?).is_ok();
        return Ok(vec![if as_given { path.into() } else { path.with_extension("test.toml") }]);
    }
    let entries = path.read_dir().with_context(|| format!("cannot read {}", name(path)))?;
    let mut files = Vec::from_iter(entries.flatten().map(|entry| entry.path()).filter(|path| is_test(path)));
    ensure!(!files.is_empty(), "there is no *{SUFFIX} in {}; `rph init` writes one", name(path));
    files.sort();
    Ok(files)
}

fn run_file(path: &Path, policy: Option<&Path>, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let (text, file) = (input::read(path)?, name(path.strip_prefix(".").unwrap_or(path)));
    let invalid = |errors: Vec<_>| anyhow!("the test file is invalid\n{}", render(&errors, &file, &text));
    let tests = TestFile::parse(&text).map_err(invalid)?;
    let named = policy.map(Path::to_owned).or_else(|| Some(path.parent()?.join(tests.policy()?)));
    let policy = named.unwrap_or_else(|| path.with_extension("").with_extension("toml"));
    let (outcomes, unreached) = tests.run(&mut input::load_policy(plugin, &policy)?)?;
    let failures = Vec::from_iter(outcomes.iter().filter(|outcome| !outcome.mismatches.is_empty()));
    let (passed, failed) = (outcomes.len() - failures.len(), failures.len());
    if out.is_json {
        let unreached = Vec::from_iter(unreached.iter().map(|rule| json!({ "kind": rule.name, "name": rule.value })));
        out.json(&json!({
            "file": file, "passed": passed, "failed": failed, "cases": outcomes, "unreached": unreached,
        }))?;
        return Ok(failed == 0);
    }
    for outcome in failures {
        write!(out, "FAILED: ")?;
        show_failure(outcome, out)?;
    }
    for rule in &unreached {
        writeln!(out, "no case reaches {} `{}`", rule.name, rule.value)?;
    }
    writeln!(out, "{file}: {passed} passed, {failed} failed")?;
    Ok(failed == 0)
}

pub fn show_failure(outcome: &Outcome, out: &mut Output) -> io::Result<()> {
    writeln!(out, "{}", outcome.name)?;
    for mismatch in &outcome.mismatches {
        writeln!(out, "  {}: expected {}, actual {}", mismatch.key, mismatch.expected, mismatch.actual)?;
    }
    outcome.decision.iter().try_for_each(|decision| decide::explain(decision, "    ", out))
}
