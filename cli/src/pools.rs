//! `rph pools`: the pools that servers share, as their store has them.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use rph_core::text::brief;
use rph_enforcer::pools::shared::{ServerPart, SharedPool, Usage};
use rph_redis::{Address, RedisStore};
use serde_json::{Value, json};

use crate::output::{self, Output};

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct Arguments {
    /// The servers' store, such as redis://192.0.2.1:6379
    #[arg(long, value_name = "URL", env = "RPH_STORE", hide_env_values = true)]
    store: String,
    /// Show them again at this interval, until interrupted
    #[arg(long, value_name = "SECONDS", num_args = 0..=1, default_missing_value = "1", value_parser = interval)]
    watch: Option<Duration>,
    /// First stop counting the calls of the silent server with this name
    #[arg(long, value_name = "SERVER")]
    forget: Option<String>,
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.1..=86400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a number of seconds from 0.1 to 86400")
}

pub fn run(arguments: &Arguments, out: &mut Output) -> Result<()> {
    let mut store = RedisStore::new(Address::parse(&arguments.store)?);
    if let Some(server) = &arguments.forget {
        let removed =
            store.forget(server).map_err(|error| anyhow!("cannot change the store: {}", error.into_cause()))?;
        ensure!(removed > 0, "no silent server has the name `{}`", brief(server));
    }
    let mut read = || store.pools().map_err(|error| anyhow!("cannot read the store: {}", error.into_cause()));
    let Some(interval) = arguments.watch else { return show(&read()?, out) };
    loop {
        let pools = read();
        if !out.is_json {
            write!(out, "{}", if std::io::stdout().is_terminal() { CLEAR_SCREEN } else { "\n" })?;
        }
        pools.as_ref().map_or(Ok(()), |pools| show(pools, out))?;
        out.flush()?;
        // An outage is what one watches for.
        pools.err().into_iter().for_each(|error| output::note(format_args!("rph: {error}")));
        std::thread::sleep(interval);
    }
}

fn show(pools: &[SharedPool], out: &mut Output) -> Result<()> {
    if out.is_json {
        return Ok(out.json(&Vec::from_iter(pools.iter().map(pool_as_json)))?);
    }
    if pools.is_empty() {
        return Ok(writeln!(out, "No server shares a pool in this store.")?);
    }
    let mut rows = vec![["POOL", "STATE", "CAPACITY", "USED", "WAITING", "CALLS"].map(String::from).to_vec()];
    for pool in pools {
        rows.push(row(pool.name.clone(), String::new(), pool.capacity, &pool.classes()));
        for ServerPart { name, is_live, age, capacity, classes, .. } in &pool.servers {
            let state = if *is_live { "live".into() } else { format!("silent for {} s", age.as_secs()) };
            rows.push(row(format!("  {name}"), state, *capacity, classes));
        }
    }
    Ok(out.table(&rows)?)
}

fn row(name: String, state: String, capacity: u32, classes: &[Usage]) -> Vec<String> {
    let describe = |Usage { values, used, waiting, .. }: &Usage| {
        let counts = [(*used > 0).then(|| used.to_string()), (*waiting > 0).then(|| format!("{waiting} waiting"))];
        let counts = Vec::from_iter(counts.into_iter().flatten()).join(" and ");
        format!("{}: {counts}", if values.is_empty() { "no priority" } else { values })
    };
    let ((used, waiting), calls) = (Usage::total(classes), Vec::from_iter(classes.iter().map(describe)));
    vec![name, state, capacity.to_string(), used.to_string(), waiting.to_string(), calls.join("; ")]
}

/// With the keys of a server's `rph.pools`.
fn pool_as_json(pool: &SharedPool) -> Value {
    let usage = |name: &str, capacity: u32, classes: &[Usage]| {
        let (used, waiting) = Usage::total(classes);
        json!({ "name": name, "capacity": capacity, "used": used, "waiting": waiting, "classes": classes })
    };
    let with = |mut object: Value, key: &str, value: Value| {
        object.as_object_mut().map(|object| object.insert(key.to_owned(), value));
        object
    };
    let server = |it: &ServerPart| {
        let state = if it.is_live { "live" } else { "silent" };
        with(with(usage(&it.name, it.capacity, &it.classes), "state", state.into()), "age", it.age.as_secs().into())
    };
    with(usage(&pool.name, pool.capacity, &pool.classes()), "servers", pool.servers.iter().map(server).collect())
}
