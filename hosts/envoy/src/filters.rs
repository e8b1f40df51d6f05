//! The hooks that Envoy calls.

#![allow(unsafe_code, reason = "Envoy finds the hooks by their names")]

use std::borrow::Cow;
use std::ffi::c_char;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use rph_core::Fact;
use rph_core::message::{Head, StartLine, remove_priority};
use rph_enforcer::{Error, Host, Level};
use rph_harness::{Fault, Plugin};

use crate::abi::{self, Buffer, Connection, Datagram, NetworkConfig, UdpConfig};
use crate::framer::Violation;
use crate::gate::{Gate, Peer, Verdict};
use crate::passed::Passed;
use crate::stream::Stream;

const CONTINUE: u32 = 0;
const STOP: u32 = 1;

struct Config {
    gate: Gate,
    counters: Vec<Option<usize>>,
    closed_counter: Option<usize>,
}

/// A filter can outlive the listener update that ends its configuration.
struct Shared(Arc<Config>);

struct Filter {
    config: Arc<Config>,
    stream: Stream,
    passed: Passed,
    /// Known at the first bytes, when a TLS handshake is over.
    peer: Option<Peer>,
    /// A violation has ended the filtering: the connection is closing or, in a dry run, left alone.
    is_over: bool,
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

/// A panic must not unwind into Envoy.
fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).inspect_err(|_| abi::log(Level::Error, "rph has a bug: it panicked")).ok()
}

fn configure(name: &[u8], policy: &[u8], define: impl Fn(&str) -> Option<usize>) -> Option<Box<Shared>> {
    static PLUGIN: OnceLock<Result<Plugin, Fault>> = OnceLock::new();
    let gate = contain(|| {
        if name != b"rph" {
            return Err(Error::Policy("this module's `filter_name` is `rph`".into()));
        }
        let file = std::env::var_os("RPH_COMPONENT").filter(|path| !path.is_empty());
        let plugin = PLUGIN.get_or_init(|| Plugin::open_in_server(file.as_deref().map(AsRef::as_ref)));
        Gate::new(&plugin.clone()?, policy)
    })?;
    let gate =
        gate.inspect_err(|error| error.to_string().lines().for_each(|line| abi::log(Level::Error, line))).ok()?;
    let counters = gate.counter_names().iter().map(|name| define(name)).collect();
    Some(Box::new(Shared(Config { gate, counters, closed_counter: define("connections_closed") }.into())))
}

impl Filter {
    fn read(&mut self, envoy: Connection) -> Result<(), Violation> {
        let peer = self.peer.get_or_insert_with(|| Peer {
            address: envoy.address(),
            names: envoy.certificate_names().into_iter().map(|name| Fact::new(Fact::USER, name)).collect(),
            is_datagram: false,
        });
        let (gate, host, mut result) = (&self.config.gate, Envoy(&self.config, |id| envoy.count(id)), Ok(()));
        let mut length = 0;
        let start = envoy.filter_read(|address, input| {
            let mut output = Vec::with_capacity(input.len() + 64);
            result = self.passed.split(address, input).and_then(|(held, new)| {
                output.extend_from_slice(held);
                self.stream.client_sent((gate, &host, peer), new, &mut output)
            });
            // In a dry run even the timing stays.
            if gate.is_dry_run() {
                input.clone_into(&mut output);
            }
            length = output.len();
            output
        });
        self.passed.note(start, length);
        let refusals = self.stream.take_refusals();
        if refusals.is_empty() || envoy.reply(&refusals) { result } else { Err("the client reads no responses") }
    }

    fn write(&mut self, envoy: Connection) -> Result<(), Violation> {
        let mut result = Ok(());
        envoy.filter_write(|input| {
            let mut output = Vec::with_capacity(input.len());
            result = self.stream.upstream_sent(input, &mut output);
            (output != input && !self.config.gate.is_dry_run()).then_some(output)
        });
        result
    }

    fn step(&mut self, envoy: Connection, is_read: bool) -> u32 {
        if self.is_over {
            return if self.config.gate.is_dry_run() { CONTINUE } else { STOP };
        }
        let result = contain(|| if is_read { self.read(envoy) } else { self.write(envoy) });
        if let Err(cause) = result.unwrap_or(Err("it panicked")) {
            self.is_over = true;
            self.config.closed_counter.into_iter().for_each(|id| envoy.count(id));
            abi::log_debug(&format!("event=closed cause=\"{cause}\""));
            if !self.config.gate.is_dry_run() {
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

    "network_filter_config_new"(envoy: NetworkConfig, name: Buffer, policy: Buffer) -> Option<Box<Shared>> {
        configure(name.bytes(), policy.bytes(), |counter| envoy.define_counter(&format!("rph.tcp.{counter}")))
    }
    "network_filter_config_destroy"(_: Box<Shared>) {}
    "network_filter_new"(config: &Shared, _: Connection) -> Box<Filter> {
        Box::new(Filter { config: config.0.clone(), stream: Stream::default(), passed: Passed::default(), peer: None, is_over: false })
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

    // Envoy itself puts the filter's name before these counters, but not before the others.
    "udp_listener_filter_config_new"(envoy: UdpConfig, name: Buffer, policy: Buffer) -> Option<Box<Shared>> {
        configure(name.bytes(), policy.bytes(), |counter| envoy.define_counter(&format!("udp.{counter}")))
    }
    "udp_listener_filter_config_destroy"(_: Box<Shared>) {}
    "udp_listener_filter_new"(config: &Shared, _: Datagram) -> Box<Shared> { Box::new(Shared(config.0.clone())) }
    "udp_listener_filter_on_data"(envoy: Datagram, config: &Shared) -> u32 {
        contain(|| filter_datagram(&config.0, envoy)).unwrap_or(STOP)
    }
    "udp_listener_filter_destroy"(_: Box<Shared>) {}
}
