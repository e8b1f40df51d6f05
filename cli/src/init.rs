//! `rph init`.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::ValueEnum;

use crate::output::{Output, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// The kind of network
    #[arg(ignore_case = true)]
    profile: Profile,
    /// Where to write
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// The server to write a configuration file for
    #[arg(long, default_value = "kamailio", ignore_case = true)]
    server: Server,
    /// Your OpenSIPS script loads auth_db, so challenge its users for their passwords. Kamailio's file
    /// finds that out by itself
    #[arg(long)]
    auth_db: bool,
    /// Write only the server's file, for the policy.toml that is in the folder already
    #[arg(long)]
    keep_policy: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Profile {
    /// The border of an emergency services network
    Ng911,
    /// A carrier's edge for GETS and WPS
    GetsWps,
    /// Multi-level precedence and preemption
    Mlpp,
    /// Assured Services SIP
    AsSip,
    /// Mission-critical push-to-talk
    Mcptt,
}

#[derive(Clone, Copy, ValueEnum)]
enum Server {
    Kamailio,
    Opensips,
    Envoy,
}

macro_rules! ready {
    ($name:literal) => {
        (
            include_str!(concat!("../../policies/", $name, ".toml")),
            include_str!(concat!("../../policies/", $name, ".test.toml")),
        )
    };
}

pub fn run(arguments: &Arguments, out: &mut Output) -> Result<()> {
    let (policy, tests) = match arguments.profile {
        Profile::Ng911 => ready!("ng911"),
        Profile::GetsWps => ready!("gets-wps"),
        Profile::Mlpp => ready!("mlpp"),
        Profile::AsSip => ready!("as-sip"),
        Profile::Mcptt => ready!("mcptt"),
    };
    let folder = &arguments.folder;
    let kept = arguments.keep_policy.then(|| read_policy(&folder.join("policy.toml"))).transpose()?;
    let (snippet_name, snippet) = server_file(arguments, kept.as_deref().unwrap_or(policy))?;
    let files = [("policy.toml", policy), ("policy.test.toml", tests), (snippet_name, &snippet)];
    let files = files.map(|(file, text)| (if folder == "." { file.into() } else { folder.join(file) }, text));
    let [.., for_server] = &files;
    let files = if kept.is_some() { std::slice::from_ref(for_server) } else { &files };
    if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        bail!("{} exists already, so nothing is written", name(path));
    }
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", name(folder)))?;
    for (path, text) in files {
        let written = File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
        written.with_context(|| format!("cannot write {}", name(path)))?;
    }
    let names = Vec::from_iter(files.iter().map(|(path, _)| name(path)));
    match out.is_json {
        true => out.json(&serde_json::json!({ "files": names }))?,
        false => {
            writeln!(out, "wrote {}", names.join(", "))?;
            if kept.is_none() {
                writeln!(out, "Put in your own names and addresses, then run `rph test`.")?;
            }
            writeln!(out, "The top of {snippet_name} says how to add it to your server.")?;
        }
    }
    Ok(())
}

fn read_policy(path: &Path) -> Result<String> {
    let bytes = crate::input::read(path)?;
    let text =
        rph_core::text::decode(&bytes).map_err(|fault| anyhow!("cannot read {}: {}", name(path), fault.cause))?;
    Ok(text.into_owned())
}

/// The name and the text of the file for the server.
fn server_file(arguments: &Arguments, policy: &str) -> Result<(&'static str, String)> {
    let script = match arguments.server {
        Server::Kamailio => include_str!("../snippets/kamailio.cfg").to_owned(),
        Server::Opensips => include_str!("../snippets/opensips.cfg").replace(
            "@ROUTE@",
            match arguments.auth_db {
                true => include_str!("../snippets/opensips-route-auth-db.cfg"),
                false => include_str!("../snippets/opensips-route.cfg"),
            },
        ),
        Server::Envoy => {
            ensure!(!arguments.auth_db, "Envoy cannot ask for passwords, so --auth-db does not apply to it");
            include_str!("../snippets/envoy.yaml").to_owned()
        }
    };
    let path_of = |file| std::path::absolute(arguments.folder.join(file)).map(|path| name(&path));
    let policy_path = path_of("policy.toml")?;
    ensure!(!policy_path.contains(['"', '\\']), "a server's script cannot name {policy_path}; choose a plainer folder");
    let pool = policy.lines().find_map(|line| line.strip_prefix("[pool.")?.strip_suffix(']')).unwrap_or("POOL");
    let file = if matches!(arguments.server, Server::Envoy) { "rph.yaml" } else { "rph.cfg" };
    let script = script.replace("@POOL@", pool).replace("@THIS_FILE@", &path_of(file)?);
    Ok((file, script.replace("@POLICY@", &policy_path)))
}
