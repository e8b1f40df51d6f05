//! `rph conformance`.

use std::io::Write;

use anyhow::{Error, Result};
use rph_harness::{Plugin, conformance};

use crate::output::Output;
use crate::test::show_failure;

pub fn run(plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let reports = conformance::run(&mut plugin.instance()).map_err(Error::msg)?;
    let totals = |reports: &[conformance::Report]| {
        reports.iter().fold((0, 0), |(passed, failed), it| (passed + it.passed, failed + it.failures.len()))
    };
    let (passed, failed) = totals(&reports);
    if out.is_json {
        out.json(&serde_json::json!({ "passed": passed, "failed": failed, "groups": reports }))?;
        return Ok(failed == 0);
    }
    let rows = reports.chunk_by(|a, b| a.section == b.section).map(|groups| {
        let (passed, failed) = totals(groups);
        vec![
            (if failed == 0 { "ok" } else { "FAILED" }).to_owned(),
            groups.first().map(|group| group.section.clone()).unwrap_or_default(),
            format!("{passed}/{}", passed + failed),
            Vec::from_iter(groups.iter().map(|group| &*group.group)).join(", "),
        ]
    });
    out.table(&Vec::from_iter(rows))?;
    for report in &reports {
        for outcome in &report.failures {
            write!(out, "\n{}, {}: ", report.section, report.group)?;
            show_failure(outcome, out)?;
        }
    }
    writeln!(out, "\n{passed} passed, {failed} failed")?;
    Ok(failed == 0)
}
