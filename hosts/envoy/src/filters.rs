//! The hooks that Envoy calls.

#![allow(unsafe_code, reason = "Envoy finds the hooks by their names")]

use std::borrow::Cow;
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use rph_core::Fact;
use rph_core::message::{Head, StartLine, remove_priority};
use rph_enforcer::{CompiledPolicy, Error, Host, Level, SignatureSettings};
use rph_harness::{Fault, Plugin};

use crate::abi::{self, Buffer, Connection, Datagram, FilterConfig, NetworkConfig, UdpConfig};
use crate::framer::Violation;
use crate::gate::{Gate, Peer, Verdict, enforceable};
use crate::passed::Passed;
use crate::source::named_files;
use crate::stream::Stream;
use crate::watch::{Follower, Subscription};

const CONTINUE: u32 = 0;
const STOP: u32 = 1;

struct Config {
    gate: Arc<Gate>,
    counters: Vec<Option<usize>>,
    closed_counter: Option<usize>,
}

/// What Envoy keeps for a filter configuration.
struct Configured {
    /// A filter can outlive the listener update that ends its configuration.
    config: Arc<Config>,
    /// This cannot: it counts through Envoy's side of the configuration.
    _subscription: Option<Subscription>,
}

struct UdpFilter(Arc<Config>);

struct Filter {
    config: Arc<Config>,
    stream: Stream,
    passed: Passed,
    /// Known at the first bytes, when a TLS handshake is over.
    peer: Option<Peer>,
    phase: Phase,
}

#[derive(Clone, Copy)]
enum Phase {
    Framed,
    /// After a violation in a dry run. It is closed if a later policy is enforced.
    LeftAlone,
    Closing,
}

struct Envoy<'a, F>(&'a Config, F);

impl<F: Fn(usize)> Host for Envoy<'_, F> {
    fn log(&self, level: Level, line: &str) {
        abi::log(level, line);
    }

    fn count(&self, counter: usize) {
        self.0.counters.get(counter).copied().flatten().into_iter().for_each(&self.1);
    }
}

/// Envoy as the thread that watches a file sees it.
struct Background(Vec<Option<usize>>, FilterConfig);

impl Host for Background {
    fn log(&self, level: Level, line: &str) {
        abi::log(level, line);
    }

    fn count(&self, counter: usize) {
        self.0.get(counter).copied().flatten().into_iter().for_each(|id| self.1.count(id));
    }
}

/// A panic must not unwind into Envoy.
fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).inspect_err(|_| abi::log(Level::Error, "rph has a bug: it panicked")).ok()
}

fn configure(envoy: FilterConfig, name: &[u8], text: &[u8]) -> Option<Box<Configured>> {
    let configured = contain(|| try_configure(envoy, name, text))?;
    let log = |error: &Error| error.to_string().lines().for_each(|line| abi::log(Level::Error, line));
    configured.inspect_err(log).ok().map(Box::new)
}

fn try_configure(envoy: FilterConfig, name: &[u8], text: &[u8]) -> Result<Configured, Error> {
    static PLUGIN: OnceLock<Result<Plugin, Fault>> = OnceLock::new();
    if name != b"rph" {
        return Err(Error::Policy("this module's `filter_name` is `rph`".into()));
    }
    let file = std::env::var_os("RPH_COMPONENT").filter(|path| !path.is_empty());
    let plugin = PLUGIN.get_or_init(|| Plugin::open_in_server(file.as_deref().map(AsRef::as_ref))).clone()?;
    let define = |gate: &Gate| Vec::from_iter(gate.counter_names().iter().map(|name| envoy.define_counter(name)));
    let closed_counter = envoy.define_counter("connections_closed");
    let new_gate = |policy, signatures| Gate::new(&Background(Vec::new(), envoy), policy, signatures);
    let Some((path, signatures)) = named_files(text)? else {
        let policy = enforceable(CompiledPolicy::new(&plugin, "filter_config", text)?)?;
        let gate = new_gate(policy, SignatureSettings::default())?;
        let config = Config { counters: define(&gate), gate: gate.into(), closed_counter };
        return Ok(Configured { config: config.into(), _subscription: None });
    };
    let mut counters = Vec::new();
    let subscription = Subscription::new(&plugin, &path, |policy| {
        let gate = new_gate(policy, signatures)?;
        counters = define(&gate);
        Ok(Follower { gate: gate.into(), host: Box::new(Background(counters.clone(), envoy)) })
    })?;
    let config = Config { gate: subscription.gate.clone(), counters, closed_counter };
    Ok(Configured { config: config.into(), _subscription: Some(subscription) })
}

impl Filter {
    fn read(&mut self, envoy: Connection, is_dry_run: bool) -> Result<(), Violation> {
        let peer = self.peer.get_or_insert_with(|| Peer {
            address: envoy.address(),
            names: envoy.certificate_names().into_iter().map(|name| Fact::new(Fact::USER, name)).collect(),
            is_datagram: false,
        });
        let (gate, host, mut result) = (&*self.config.gate, Envoy(&self.config, |id| envoy.count(id)), Ok(()));
        let mut length = 0;
        let start = envoy.filter_read(|address, input| {
            let mut output = Vec::with_capacity(input.len() + 64);
            let parts = self.passed.split(address, input);
            if is_dry_run && parts.is_err() {
                input.clone_into(&mut output);
            }
            result = parts.and_then(|(held, new)| {
                output.extend_from_slice(held);
                self.stream.client_sent((gate, &host, peer), new, is_dry_run, &mut output)
            });
            length = output.len();
            output
        });
        self.passed.note(start, length);
        let refusals = self.stream.take_refusals();
        if refusals.is_empty() || envoy.reply(&refusals) { result } else { Err("the client reads no responses") }
    }

    fn write(&mut self, envoy: Connection, is_dry_run: bool) -> Result<(), Violation> {
        let mut result = Ok(());
        envoy.filter_write(|input| {
            let mut output = Vec::with_capacity(input.len());
            result = self.stream.upstream_sent(input, is_dry_run, &mut output);
            (output != input).then_some(output)
        });
        result
    }

    fn step(&mut self, envoy: Connection, is_read: bool) -> u32 {
        let is_dry_run = self.config.gate.is_dry_run();
        match self.phase {
            Phase::Framed => {}
            Phase::LeftAlone if is_dry_run => return CONTINUE,
            Phase::LeftAlone => {
                self.phase = Phase::Closing;
                envoy.close();
                return STOP;
            }
            Phase::Closing => return STOP,
        }
        let result = contain(|| if is_read { self.read(envoy, is_dry_run) } else { self.write(envoy, is_dry_run) });
        if let Err(cause) = result.unwrap_or(Err("it panicked")) {
            self.phase = if is_dry_run { Phase::LeftAlone } else { Phase::Closing };
            self.config.closed_counter.into_iter().for_each(|id| envoy.count(id));
            abi::log_debug(&format!("event=closed cause=\"{cause}\""));
            if !is_dry_run {
                // The sound messages before it still go on.
                match result {
                    Some(_) if is_read => envoy.pass_read_on(),
                    Some(_) => envoy.pass_write_on(),
                    None => {}
                }
                envoy.close();
                return STOP;
            }
        }
        CONTINUE
    }
}

fn filter_datagram(config: &Config, envoy: Datagram) -> u32 {
    let mut status = CONTINUE;
    envoy.filter(|message| {
        let head = Head::new(message);
        match head.start_line() {
            StartLine::Response(_) => return None,
            // A keep-alive, or STUN.
            StartLine::Missing if remove_priority(&head).is_empty() => return None,
            _ => {}
        }
        let peer = Peer { address: envoy.address(), names: Vec::new(), is_datagram: true };
        match config.gate.decide(&Envoy(config, |id| envoy.count(id)), &peer, message) {
            Verdict::Forward(Cow::Borrowed(_)) => return None,
            Verdict::Forward(Cow::Owned(edited)) => return Some(edited),
            Verdict::Refuse(reply) => envoy.reply(&reply),
            Verdict::Drop => {}
        }
        status = STOP;
        None
    });
    status
}

/// Envoy keeps what a `_new` hook gives, lends it to the others, and returns it to `_destroy`.
macro_rules! hooks {
    ($($name:literal($($argument:tt: $type:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        const _: () = {
            #[unsafe(export_name = concat!("envoy_dynamic_module_on_", $name))]
            extern "C" fn hook($($argument: $type),*) $(-> $result)? $body
        };
    )*};
}

hooks! {
    "program_init"() -> *const c_char { abi::VERSION.as_ptr() }

    "network_filter_config_new"(envoy: NetworkConfig, name: Buffer, text: Buffer) -> Option<Box<Configured>> {
        configure(FilterConfig::Tcp(envoy), name.bytes(), text.bytes())
    }
    "network_filter_config_destroy"(_: Box<Configured>) {}
    "network_filter_new"(it: &Configured, _: Connection) -> Box<Filter> {
        Box::new(Filter { config: it.config.clone(), stream: Stream::default(), passed: Passed::default(), peer: None, phase: Phase::Framed })
    }
    "network_filter_new_connection"(_: Connection, _: *const Filter) -> u32 { CONTINUE }
    "network_filter_read"(envoy: Connection, filter: &mut Filter, _: usize, _: bool) -> u32 {
        filter.step(envoy, true)
    }
    "network_filter_write"(envoy: Connection, filter: &mut Filter, _: usize, _: bool) -> u32 {
        filter.step(envoy, false)
    }
    "network_filter_event"(_: Connection, _: *const Filter, _: u32) {}
    "network_filter_above_write_buffer_high_watermark"(_: Connection, _: *const Filter) {}
    "network_filter_below_write_buffer_low_watermark"(_: Connection, _: *const Filter) {}
    "network_filter_destroy"(_: Box<Filter>) {}

    "udp_listener_filter_config_new"(envoy: UdpConfig, name: Buffer, text: Buffer) -> Option<Box<Configured>> {
        configure(FilterConfig::Udp(envoy), name.bytes(), text.bytes())
    }
    "udp_listener_filter_config_destroy"(_: Box<Configured>) {}
    "udp_listener_filter_new"(it: &Configured, _: Datagram) -> Box<UdpFilter> { Box::new(UdpFilter(it.config.clone())) }
    "udp_listener_filter_on_data"(envoy: Datagram, filter: &UdpFilter) -> u32 {
        contain(|| filter_datagram(&filter.0, envoy)).unwrap_or(STOP)
    }
    "udp_listener_filter_destroy"(_: Box<UdpFilter>) {}
}
