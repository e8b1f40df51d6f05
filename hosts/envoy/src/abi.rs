//! The few functions of Envoy's dynamic module ABI that the filters call, made safe.

#![allow(unsafe_code, reason = "this is the FFI edge")]

use std::borrow::Cow;
use std::ffi::{CStr, c_void};
use std::net::IpAddr;

use rph_enforcer::Level;

pub const VERSION: &CStr = c"v0.2.0";

const LOG_DEBUG: u32 = 1;
const LOG_INFO: u32 = 2;
const LOG_ERROR: u32 = 4;
const CLOSE_AFTER_FLUSH: u32 = 0;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Buffer(*const u8, usize);

/// Each of these is only ever a pointer that Envoy has passed to the running callback, or a
/// configuration whose `_destroy` hook has not returned, which is what makes the calls below sound.
macro_rules! envoy_pointers {
    ($($name:ident)*) => {$(
        #[repr(transparent)]
        #[derive(Clone, Copy)]
        pub struct $name(*mut c_void);
    )*};
}

envoy_pointers!(NetworkConfig UdpConfig Connection Datagram);

macro_rules! callbacks {
    ($($safety:ident $name:ident = $symbol:literal ($($argument:ty),*) $(-> $result:ty)?;)*) => {
        unsafe extern "C" {$(
            #[link_name = concat!("envoy_dynamic_module_callback_", $symbol)]
            $safety fn $name($(_: $argument),*) $(-> $result)?;
        )*}
    };
}

callbacks! {
    safe write_log = "log"(u32, Buffer);
    safe define_tcp_counter = "network_filter_config_define_counter"(NetworkConfig, Buffer, &mut usize) -> u32;
    safe define_udp_counter = "udp_listener_filter_config_define_counter"(UdpConfig, Buffer, &mut usize) -> u32;
    safe count_in_tcp_config = "network_filter_config_increment_counter"(NetworkConfig, usize, u64) -> u32;
    safe count_in_udp_config = "udp_listener_filter_config_increment_counter"(UdpConfig, usize, u64) -> u32;
    safe count_tcp = "network_filter_increment_counter"(Connection, usize, u64) -> u32;
    safe count_udp = "udp_listener_filter_increment_counter"(Datagram, usize, u64) -> u32;
    safe read_chunk_count = "network_filter_get_read_buffer_chunks_size"(Connection) -> usize;
    safe read_chunks = "network_filter_get_read_buffer_chunks"(Connection, *mut Buffer) -> bool;
    safe drain_read = "network_filter_drain_read_buffer"(Connection, usize) -> bool;
    safe append_read = "network_filter_append_read_buffer"(Connection, Buffer) -> bool;
    safe write_chunk_count = "network_filter_get_write_buffer_chunks_size"(Connection) -> usize;
    safe write_chunks = "network_filter_get_write_buffer_chunks"(Connection, *mut Buffer) -> bool;
    safe drain_write = "network_filter_drain_write_buffer"(Connection, usize) -> bool;
    safe append_write = "network_filter_append_write_buffer"(Connection, Buffer) -> bool;
    safe inject_read = "network_filter_inject_read_data"(Connection, Buffer, bool);
    safe inject_write = "network_filter_inject_write_data"(Connection, Buffer, bool);
    safe is_backed_up = "network_filter_above_high_watermark"(Connection) -> bool;
    safe close = "network_filter_close"(Connection, u32);
    safe remote_address = "network_filter_get_remote_address"(Connection, &mut Buffer, &mut u32) -> bool;
    safe uri_name_count = "network_filter_get_ssl_uri_sans_size"(Connection) -> usize;
    safe uri_names = "network_filter_get_ssl_uri_sans"(Connection, *mut Buffer) -> bool;
    safe dns_name_count = "network_filter_get_ssl_dns_sans_size"(Connection) -> usize;
    safe dns_names = "network_filter_get_ssl_dns_sans"(Connection, *mut Buffer) -> bool;
    safe datagram_chunk_count = "udp_listener_filter_get_datagram_data_chunks_size"(Datagram) -> usize;
    safe datagram_chunks = "udp_listener_filter_get_datagram_data_chunks"(Datagram, *mut Buffer) -> bool;
    safe set_datagram = "udp_listener_filter_set_datagram_data"(Datagram, Buffer) -> bool;
    safe peer_address = "udp_listener_filter_get_peer_address"(Datagram, &mut Buffer, &mut u32) -> bool;
    safe send_datagram = "udp_listener_filter_send_datagram"(Datagram, Buffer, Buffer, u32) -> bool;
}

impl Buffer {
    const NONE: Self = Self(std::ptr::null(), 0);

    fn of(bytes: &[u8]) -> Self {
        Self(bytes.as_ptr(), bytes.len())
    }

    /// Valid until the callback returns, or changes the buffer that this is part of.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: a `Buffer` comes from Envoy, and this module's users keep to the above.
        if self.0.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(self.0, self.1) } }
    }
}

fn list(count: usize, fill: impl FnOnce(*mut Buffer) -> bool) -> Vec<Buffer> {
    let mut buffers = vec![Buffer::NONE; count];
    if count > 0 && fill(buffers.as_mut_ptr()) { buffers } else { Vec::new() }
}

fn joined(chunks: &[Buffer]) -> Cow<'_, [u8]> {
    match chunks {
        [only] => only.bytes().into(),
        _ => Vec::from_iter(chunks.iter().map(Buffer::bytes)).concat().into(),
    }
}

fn address(get: impl FnOnce(&mut Buffer, &mut u32) -> bool) -> Option<IpAddr> {
    let mut text = Buffer::NONE;
    get(&mut text, &mut 0).then(|| str::from_utf8(text.bytes()).ok()?.split('%').next()?.parse().ok())?
}

pub fn log(level: Level, line: &str) {
    write_log(if level == Level::Error { LOG_ERROR } else { LOG_INFO }, Buffer::of(line.as_bytes()));
}

/// For what any client can cause at will.
pub fn log_debug(line: &str) {
    write_log(LOG_DEBUG, Buffer::of(line.as_bytes()));
}

/// Envoy's side of a filter configuration.
#[derive(Clone, Copy)]
pub enum FilterConfig {
    Tcp(NetworkConfig),
    Udp(UdpConfig),
}

// SAFETY: other threads only count, which the ABI offers for background tasks. It is an atomic
// addition, to a counter in a list that is fixed once the `_new` hook has defined it.
unsafe impl Send for FilterConfig {}
// SAFETY: as above.
unsafe impl Sync for FilterConfig {}

impl FilterConfig {
    /// Only for the `_new` hook.
    pub fn define_counter(self, name: &str) -> Option<usize> {
        let mut id = 0;
        let status = match self {
            Self::Tcp(config) => define_tcp_counter(config, Buffer::of(format!("rph.tcp.{name}").as_bytes()), &mut id),
            // Envoy itself puts the filter's name before these counters, but not before the others.
            Self::Udp(config) => define_udp_counter(config, Buffer::of(format!("udp.{name}").as_bytes()), &mut id),
        };
        (status == 0).then_some(id)
    }

    pub fn count(self, id: usize) {
        match self {
            Self::Tcp(config) => count_in_tcp_config(config, id, 1),
            Self::Udp(config) => count_in_udp_config(config, id, 1),
        };
    }
}

impl Connection {
    /// Lends the bytes from the client to `filter`, with the address of the first, and replaces them
    /// with what it gives. Returns the address at which those now start, which is odd.
    pub fn filter_read(self, filter: impl FnOnce(usize, &[u8]) -> Vec<u8>) -> usize {
        let chunks = || list(read_chunk_count(self), |out| read_chunks(self, out));
        let address = |chunks: &[Buffer]| chunks.first().map_or(0, |first| first.0.addr());
        let input = chunks();
        let mut output = filter(address(&input), &joined(&input));
        // An empty buffer takes new, aligned memory, and draining moves its start.
        output.insert(0, 0);
        drain_read(self, usize::MAX);
        append_read(self, Buffer::of(&output));
        drain_read(self, 1);
        address(&chunks())
    }

    /// Lends the bytes to the client to `filter`, and replaces them if it gives others.
    pub fn filter_write(self, filter: impl FnOnce(&[u8]) -> Option<Vec<u8>>) {
        let chunks = list(write_chunk_count(self), |out| write_chunks(self, out));
        if let Some(other) = filter(&joined(&chunks)) {
            drain_write(self, usize::MAX);
            append_write(self, Buffer::of(&other));
        }
    }

    /// Writes to the client, past this filter. False if the client does not read what it has.
    pub fn reply(self, bytes: &[u8]) -> bool {
        let reads = !is_backed_up(self);
        if reads {
            inject_write(self, Buffer::of(bytes), false);
        }
        reads
    }

    /// Gives the next filter the bytes from the client now, which a closed connection would not.
    pub fn pass_read_on(self) {
        let chunks = list(read_chunk_count(self), |out| read_chunks(self, out));
        inject_read(self, Buffer::of(&joined(&chunks)), false);
        drain_read(self, usize::MAX);
    }

    /// The same for the bytes to the client.
    pub fn pass_write_on(self) {
        self.filter_write(|bytes| {
            inject_write(self, Buffer::of(bytes), false);
            Some(Vec::new())
        });
    }

    pub fn close(self) {
        close(self, CLOSE_AFTER_FLUSH);
    }

    pub fn address(self) -> Option<IpAddr> {
        address(|text, port| remote_address(self, text, port))
    }

    /// The URI and DNS names of the client's certificate. A DNS name comes bare, and as the SIP URI of
    /// that host (RFC 5922 §7.1).
    pub fn certificate_names(self) -> Vec<Vec<u8>> {
        let uris = list(uri_name_count(self), |out| uri_names(self, out));
        let hosts = list(dns_name_count(self), |out| dns_names(self, out));
        let host_uris = hosts.iter().map(|host| [b"sip:", host.bytes()].concat());
        uris.iter().chain(&hosts).map(|name| name.bytes().to_vec()).chain(host_uris).collect()
    }

    pub fn count(self, id: usize) {
        count_tcp(self, id, 1);
    }
}

impl Datagram {
    /// Lends the datagram to `filter`, and replaces it if that gives other bytes.
    pub fn filter(self, filter: impl FnOnce(&[u8]) -> Option<Vec<u8>>) {
        let chunks = list(datagram_chunk_count(self), |out| datagram_chunks(self, out));
        if let Some(other) = filter(&joined(&chunks)) {
            set_datagram(self, Buffer::of(&other));
        }
    }

    /// Sends to where the datagram came from, whatever its Via says.
    pub fn reply(self, bytes: &[u8]) {
        send_datagram(self, Buffer::of(bytes), Buffer::NONE, 0);
    }

    pub fn address(self) -> Option<IpAddr> {
        address(|text, port| peer_address(self, text, port))
    }

    pub fn count(self, id: usize) {
        count_udp(self, id, 1);
    }
}
