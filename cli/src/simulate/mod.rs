//! `rph simulate`.

mod chart;
mod traffic;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rph_core::Engine;
use rph_core::text::{brief, suggest};
use rph_enforcer::{Enforcer, Memory};
use rph_harness::Plugin;
use serde::Serialize;
use traffic::{Figures, Load, Traffic};

use crate::input;
use crate::output::{self, Output, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// The policy
    #[arg(long, value_name = "FILE")]
    policy: PathBuf,
    /// One of its pools
    #[arg(long, value_name = "NAME")]
    pool: String,
    /// Offered traffic, such as dsn.flash=2.5; none=20 for calls without priority; ets.0=3x2 for calls of 2 units
    #[arg(long, required = true, value_name = "VALUE=ERLANGS", value_parser = parse_load)]
    load: Vec<Load>,
    /// The mean length of a call
    #[arg(long, default_value_t = 180.0, value_name = "SECONDS", value_parser = parse_amount)]
    hold: f64,
    /// How many calls to count
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(1..=1_000_000_000))]
    calls: u64,
    /// The same seed gives the same calls
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Also write a chart
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

/// How one load fared.
#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    load: &'a Load,
    with_priority: Figures,
    without_priority: Figures,
}

fn parse_amount(text: &str) -> Result<f64, String> {
    text.trim().parse().ok().filter(|it| (0.001..=1e6).contains(it)).ok_or("use a number from 0.001 to 1000000".into())
}

fn parse_load(text: &str) -> Result<Load, String> {
    let (value, amount) = text.split_once('=').ok_or("write a value and its erlangs, as in dsn.flash=2.5")?;
    let (erlangs, units) = amount.split_once('x').unwrap_or((amount, "1"));
    let units = units.trim().parse().ok().filter(|units| *units > 0).ok_or("a call takes 1 unit or more")?;
    Ok(Load { value: value.trim().to_ascii_lowercase(), erlangs: parse_amount(erlangs)?, units })
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<()> {
    let Arguments { pool, load: loads, hold, calls, seed, .. } = arguments;
    let text = input::read(&arguments.policy)?;
    let mut engine = input::compile(plugin, &arguments.policy, &text)?;
    let (pools, ordering) = (engine.pools()?, engine.ordering()?);
    let names = Vec::from_iter(pools.iter().map(|known| &*known.name)).join(", ");
    let found = pools.iter().find(|known| known.name == *pool);
    let capacity =
        found.with_context(|| format!("the policy has no pool `{}`; its pools: [{names}]", brief(pool)))?.capacity;
    for value in loads.iter().map(Load::values).filter(|value| !value.is_empty()) {
        let known = || ordering.iter().map(|entry| &entry.value);
        let help = suggest(value, known()).unwrap_or_else(|| "`none` stands for no priority".into());
        ensure!(known().any(|known| known == value), "`{}` is not in the policy's `order`; {help}", brief(value));
    }
    let traffic = Traffic { pool, loads, hold: *hold, calls: *calls, seed: *seed };
    ensure!(traffic.fits_the_clock(), "so many calls at this load would take thousands of years; use fewer");

    let bar = output::progress(2 * calls, *calls > 200_000);
    let plain = format!("version = 1\norder = []\npool.\"{pool}\".capacity = {capacity}");
    let [with, without] = [&*text, plain.as_bytes()].map(|policy| {
        let mut enforcer = Enforcer::new(plugin, "policy", policy, Memory::PRIVATE)?;
        enforcer.ignore_dry_run();
        traffic.offer(&mut enforcer, &bar)
    });
    bar.finish_and_clear();
    let figures = loads.iter().zip(with?.into_iter().zip(without?));
    let rows = Vec::from_iter(figures.map(|(load, (with_priority, without_priority))| Row {
        load,
        with_priority,
        without_priority,
    }));

    if let Some(path) = &arguments.svg {
        let title = format!("Pool {pool}: {capacity} units, {calls} calls, seed {seed}");
        svg::save(path, &chart::draw(&title, &rows)).with_context(|| format!("cannot write {}", name(path)))?;
    }
    if out.is_json {
        return Ok(out.json(&serde_json::json!({ "pool": pool, "capacity": capacity, "seed": seed, "loads": rows }))?);
    }
    let heading = "VALUE|ERLANGS|PRIORITY|CALLS|COMPLETED|REFUSED|TIMED OUT|PREEMPTED|QUEUED|MEAN WAIT|LONGEST WAIT";
    let mut table = vec![heading.split('|').map(String::from).collect()];
    for Row { load, with_priority, without_priority } in &rows {
        for (label, it) in [("with", with_priority), ("without", without_priority)] {
            let mut row = vec![load.value.clone(), load.erlangs.to_string(), label.into(), it.offered.to_string()];
            let counts = [it.completed, it.refused, it.timed_out, it.preempted, it.queued];
            row.extend(counts.map(|count| format!("{:.2}%", it.percent(count))));
            row.extend([it.mean_wait, it.longest_wait].map(|seconds| format!("{seconds:.1} s")));
            table.push(row);
        }
    }
    Ok(out.table(&table)?)
}
