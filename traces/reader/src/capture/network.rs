//! Takes a packet through IP and its tunnels to UDP, TCP or SCTP.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, TcpSlice, UdpSlice};

use super::connections::Connections;
use super::esp::{self, Esp};
use super::file::Packet;
use super::fragments::{Abandoned, DatagramId, Fragment, Fragments};
use super::sctp::{self, Associations};
use super::stream::Segment;
use super::{Outlet, Stamp, gtp, link, sctp_chunks};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip;

const MAX_TUNNEL_DEPTH: u8 = 8;

#[derive(Default)]
pub struct Network {
    fragments: Fragments,
    connections: Connections,
    associations: Associations,
    esp: Esp,
}

/// What the outer layers know about a packet.
#[derive(Clone, Copy)]
struct Context {
    stamp: Stamp,
    depth: u8,
    /// Why its end is missing, if it is.
    cut: Option<Problem>,
}

#[derive(Clone, Copy)]
pub(super) struct Payload<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: IpNumber,
    pub bytes: &'a [u8],
}

impl Network {
    pub(super) fn packet(&mut self, packet: &Packet, output: &mut Output) {
        let cut = packet.is_snapped.then_some(Problem::SnappedPacket);
        let context = Context { stamp: packet.stamp, depth: 0, cut };
        match link::ip_packet(packet.link_type, packet.data) {
            Ok(Some(ip)) => self.ip(ip, context, output),
            Ok(None) => report_hidden(packet.data, context, output),
            Err(link::UnknownLinkType) => {
                output.notice(packet.stamp.place(), Problem::UnknownLinkType(packet.link_type));
            }
        }
        self.report_abandoned(output);
    }

    pub fn finish(&mut self, output: &mut Output) {
        // The start of an abandoned datagram may hold a fragment from one tunnel further in.
        while !self.fragments.is_empty() {
            self.fragments.abandon_all();
            self.report_abandoned(output);
        }
        self.associations.finish(output);
        self.connections.finish(output);
    }

    fn ip(&mut self, bytes: &[u8], mut context: Context, output: &mut Output) {
        let Ok((ip, _)) = LaxIpSlice::from_slice(bytes) else {
            report_hidden(bytes, context, output);
            return report_cut(context, output);
        };
        if ip.payload().incomplete {
            context.cut.get_or_insert(Problem::SnappedPacket);
        } else if ip.payload().len_source != etherparse::LenSource::Slice {
            // Only padding or a checksum was lost.
            context.cut = None;
        }
        let payload = Payload {
            source: ip.source_addr(),
            destination: ip.destination_addr(),
            protocol: ip.payload().ip_number,
            bytes: ip.payload().payload,
        };
        if !ip.is_fragmenting_payload() {
            return self.transport(&payload, context, output);
        }
        report_cut(context, output);
        let Some((number, protocol, mut fragment)) = fragment(&ip, bytes) else { return };
        let Payload { source, destination, .. } = payload;
        let id = DatagramId { source, destination, protocol, number, depth: context.depth };
        fragment.is_last &= context.cut.is_none();
        if let Some(whole) = self.fragments.add(id, &fragment, context.stamp) {
            self.transport(&Payload { protocol, bytes: &whole, ..payload }, context, output);
        }
    }

    fn transport(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        match payload.protocol {
            IpNumber::UDP => self.udp(payload, context, output),
            IpNumber::TCP => self.tcp(payload, context, output),
            IpNumber::SCTP => self.sctp(payload, context, output),
            IpNumber::IPV4 | IpNumber::IPV6 => self.tunnel(payload.bytes, context, output),
            IpNumber::GRE => match link::in_gre(payload.bytes) {
                Some(inner) => self.tunnel(inner, context, output),
                None => {
                    report_hidden(payload.bytes, context, output);
                    report_cut(context, output);
                }
            },
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => self.esp(payload, context, output),
            // Only inside ESP or a reassembled datagram: elsewhere, the IP parser has passed them.
            _ if payload.is_extension() => match payload.after_extension() {
                Some(inner) => self.nested(&inner, context, output),
                None => report_cut(context, output),
            },
            IpNumber::IP_COMP => output.notice(context.stamp.place(), Problem::CompressedIp),
            // A quotation of a message is not another message.
            IpNumber::ICMP | IpNumber::IPV6_ICMP => {}
            _ => report_hidden(payload.bytes, context, output),
        }
    }

    fn tunnel(&mut self, packet: &[u8], context: Context, output: &mut Output) {
        if let Some(context) = context.deeper(output) {
            self.ip(packet, context, output);
        }
    }

    fn nested(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        if let Some(context) = context.deeper(output) {
            self.transport(payload, context, output);
        }
    }

    fn esp(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        // The trailer says what is inside.
        if context.cut.is_some() {
            return report_cut(context, output);
        }
        match self.esp.open(payload) {
            Some(inner) => self.nested(&inner, context, output),
            None => output.notice(context.stamp.place(), Problem::EncryptedEsp(payload.source, payload.destination)),
        }
    }

    fn udp(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        let Ok(udp) = UdpSlice::from_slice_lax(payload.bytes) else {
            return report_cut(context, output);
        };
        let (ports @ [from, to], bytes) = ([udp.source_port(), udp.destination_port()], udp.payload());
        if let Some(inner) = gtp::user_packet(ports, bytes).or_else(|| link::in_vxlan(to, bytes)) {
            self.tunnel(inner, context, output);
        } else if esp::is_in_udp(ports, bytes) && !is_readable(bytes) {
            self.esp(&Payload { bytes, ..*payload }, context, output);
        } else if ports.contains(&sctp::UDP_PORT)
            && (sctp_chunks::is_packet(bytes) || context.cut.is_some())
            && !is_readable(bytes)
        {
            self.sctp(&Payload { bytes, ..*payload }, context, output);
        } else {
            payload.outlet(from, to, output).datagram(bytes, context.stamp, context.cut);
        }
    }

    fn sctp(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        report_cut(context, output);
        if let (Some(from), Some(to)) = (link::number_at(payload.bytes, 0), link::number_at(payload.bytes, 2)) {
            self.associations.packet(payload.bytes, context.stamp, context.cut, &mut payload.outlet(from, to, output));
        }
    }

    fn tcp(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        let Ok(tcp) = TcpSlice::from_slice(payload.bytes) else {
            return report_cut(context, output);
        };
        report_cut(context, output);
        let segment = Segment {
            sequence: tcp.sequence_number(),
            acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
            is_syn: tcp.syn(),
            // A reset's payload is a diagnostic, not part of the stream.
            bytes: if tcp.rst() { &[] } else { tcp.payload() },
            stamp: context.stamp,
        };
        let mut outlet = payload.outlet(tcp.source_port(), tcp.destination_port(), output);
        self.connections.segment(&segment, &mut outlet);
    }

    /// The first fragment often holds the whole head, so it is read even without the others.
    fn report_abandoned(&mut self, output: &mut Output) {
        while let Some(Abandoned { id, start, stamp }) = self.fragments.next_abandoned() {
            let DatagramId { source, destination, protocol, depth, .. } = id;
            let payload = Payload { source, destination, protocol, bytes: &start };
            let context = Context { stamp, depth, cut: Some(Problem::MissingFragment) };
            self.transport(&payload, context, output);
        }
    }
}

impl Context {
    fn deeper(self, output: &mut Output) -> Option<Self> {
        if self.depth == MAX_TUNNEL_DEPTH {
            output.notice(self.stamp.place(), Problem::UnsupportedTransport("deeply nested tunnels"));
            return None;
        }
        Some(Self { depth: self.depth + 1, ..self })
    }
}

impl Payload<'_> {
    pub fn is_extension(&self) -> bool {
        matches!(self.protocol, IpNumber::AUTHENTICATION_HEADER | IpNumber::IPV6_DESTINATION_OPTIONS)
    }

    pub fn after_extension(&self) -> Option<Self> {
        let &[next, units] = self.bytes.first_chunk()?;
        let unit = if self.protocol == IpNumber::AUTHENTICATION_HEADER { 4 } else { 8 };
        Some(Self { protocol: IpNumber(next), bytes: self.bytes.get(8 + usize::from(units) * unit..)?, ..*self })
    }

    fn outlet<'o, 's>(&self, from: u16, to: u16, output: &'o mut Output<'s>) -> Outlet<'o, 's> {
        let source = SocketAddr::new(self.source, from);
        Outlet { source, destination: SocketAddr::new(self.destination, to), output }
    }
}

fn report_cut(context: Context, output: &mut Output) {
    if let Some(cause) = context.cut {
        output.notice(context.stamp.place(), cause);
    }
}

/// Gives a notice if SIP shows in a protocol that is not read.
fn report_hidden(bytes: &[u8], context: Context, output: &mut Output) {
    if sip::find_start(bytes).is_some() {
        output.notice(context.stamp.place(), Problem::UnknownTunnel);
    }
}

/// SIP, HEP and keep-alives may use any port, even one that belongs to a tunnel.
fn is_readable(datagram: &[u8]) -> bool {
    let bytes = datagram.trim_ascii_start();
    bytes.is_empty() || bytes.starts_with(super::hep::MAGIC) || sip::kind_at_start(bytes).is_some()
}

/// A fragment, with its datagram's identification and protocol.
///
/// The parser's own payload will not do, as it reads extension headers even out of a later fragment.
fn fragment<'a>(ip: &LaxIpSlice, packet: &'a [u8]) -> Option<(u32, IpNumber, Fragment<'a>)> {
    let (number, protocol, offset, has_more, start, headers_end) = match ip {
        LaxIpSlice::Ipv4(ip) => {
            let (header, start) = (ip.header(), ip.header().slice().len());
            let end = start + ip.extensions().auth.map_or(0, |auth| auth.slice().len());
            let number = header.identification().into();
            (number, header.protocol(), header.fragments_offset(), header.more_fragments(), start, end)
        }
        LaxIpSlice::Ipv6(ip) => {
            let header = ip.extensions().clone().into_iter().find_map(|extension| match extension {
                Ipv6ExtensionSlice::Fragment(header) => Some(header),
                _ => None,
            })?;
            let start = header.slice().as_ptr_range().end.addr().checked_sub(packet.as_ptr().addr())?;
            let end = ip.header().slice().len() + ip.extensions().slice().len();
            let number = header.identification();
            (number, header.next_header(), header.fragment_offset(), header.more_fragments(), start, end)
        }
    };
    let bytes = packet.get(start..headers_end + ip.payload().payload.len())?;
    Some((number, protocol, Fragment { offset: usize::from(offset.value()) * 8, bytes, is_last: !has_more }))
}
