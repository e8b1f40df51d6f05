//! Takes a packet through IP to UDP or TCP.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, TcpSlice, UdpSlice};

use super::connections::Connections;
use super::file::Packet;
use super::fragments::{Abandoned, DatagramId, Fragment, Fragments};
use super::stream::Segment;
use super::{Outlet, Stamp, link};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip;

const MAX_TUNNEL_DEPTH: u8 = 4;

#[derive(Default)]
pub struct Network {
    fragments: Fragments,
    connections: Connections,
}

/// What the outer layers know about a packet.
#[derive(Clone, Copy)]
struct Context {
    stamp: Stamp,
    depth: u8,
    /// Why its end is missing, if it is.
    cut: Option<Problem>,
}

struct Payload<'a> {
    source: IpAddr,
    destination: IpAddr,
    protocol: IpNumber,
    bytes: &'a [u8],
}

impl Network {
    pub(super) fn packet(&mut self, packet: &Packet, output: &mut Output) {
        let cut = packet.is_snapped.then_some(Problem::SnappedPacket);
        match link::ip_packet(packet.link_type, packet.data) {
            Ok(Some(ip)) => self.ip(ip, Context { stamp: packet.stamp, depth: 0, cut }, output),
            Ok(None) => {}
            Err(link::UnknownLinkType) => {
                output.notice(packet.stamp.place(), Problem::UnknownLinkType(packet.link_type));
            }
        }
        self.report_abandoned(output);
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.fragments.abandon_all();
        self.report_abandoned(output);
        self.connections.finish(output);
    }

    fn ip(&mut self, bytes: &[u8], mut context: Context, output: &mut Output) {
        let Ok((ip, _)) = LaxIpSlice::from_slice(bytes) else {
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
        let Some((number, offset, is_last)) = fragment_fields(&ip) else {
            return self.transport(&payload, context, output);
        };
        report_cut(context, output);
        let Payload { source, destination, protocol, bytes } = payload;
        let id = DatagramId { source, destination, protocol, number };
        let fragment = Fragment { offset, bytes, is_last: is_last && context.cut.is_none() };
        if let Some(whole) = self.fragments.add(id, &fragment, context.stamp) {
            self.transport(&Payload { bytes: &whole, ..payload }, context, output);
        }
    }

    fn transport(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        let mut unsupported = |name| output.notice(context.stamp.place(), Problem::UnsupportedTransport(name));
        match payload.protocol {
            IpNumber::UDP => self.udp(payload, context, output),
            IpNumber::TCP => self.tcp(payload, context, output),
            IpNumber::IPV4 | IpNumber::IPV6 => self.tunnel(Some(payload.bytes), context, output),
            IpNumber::GRE => self.tunnel(link::in_gre(payload.bytes), context, output),
            IpNumber::SCTP => unsupported("SCTP"),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => unsupported("IPsec"),
            // This includes ICMP, whose quotation of a message is not another message.
            _ => {}
        }
    }

    fn tunnel(&mut self, inner: Option<&[u8]>, context: Context, output: &mut Output) {
        match inner {
            Some(inner) if context.depth < MAX_TUNNEL_DEPTH => {
                self.ip(inner, Context { depth: context.depth + 1, ..context }, output);
            }
            Some(_) => {
                let problem = Problem::UnsupportedTransport("deeply nested tunnels");
                output.notice(context.stamp.place(), problem);
            }
            None => {}
        }
    }

    fn udp(&mut self, payload: &Payload, context: Context, output: &mut Output) {
        let Ok(udp) = UdpSlice::from_slice_lax(payload.bytes) else {
            return report_cut(context, output);
        };
        let bytes = udp.payload().trim_ascii_start();
        if sip::kind_at_start(bytes).is_some() {
            let mut outlet = payload.outlet(udp.source_port(), udp.destination_port(), output);
            match context.cut {
                Some(cause) => outlet.partial_message(bytes, context.stamp, cause),
                None => outlet.message(bytes, context.stamp),
            }
        } else if let Some(inner) = link::in_vxlan(udp.destination_port(), udp.payload()) {
            self.tunnel(Some(inner), context, output);
        } else if bytes.first().is_some_and(u8::is_ascii_uppercase) && context.cut.is_some() {
            report_cut(context, output);
        } else if sip::find_start(bytes).is_some() {
            let problem = Problem::UnsupportedTransport("a UDP wrapper such as HEP, TZSP or syslog");
            output.notice(context.stamp.place(), problem);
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
            let DatagramId { source, destination, protocol, .. } = id;
            let payload = Payload { source, destination, protocol, bytes: &start };
            let context = Context { stamp, depth: MAX_TUNNEL_DEPTH, cut: Some(Problem::MissingFragment) };
            self.transport(&payload, context, output);
        }
    }
}

impl Payload<'_> {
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

/// A fragment's identification, its offset in bytes and whether it is the last.
fn fragment_fields(ip: &LaxIpSlice) -> Option<(u32, usize, bool)> {
    if !ip.is_fragmenting_payload() {
        return None;
    }
    let (number, offset, has_more) = match ip {
        LaxIpSlice::Ipv4(ip) => {
            let header = ip.header();
            (header.identification().into(), header.fragments_offset(), header.more_fragments())
        }
        LaxIpSlice::Ipv6(ip) => ip.extensions().clone().into_iter().find_map(|extension| {
            let Ipv6ExtensionSlice::Fragment(header) = extension else { return None };
            Some((header.identification(), header.fragment_offset(), header.more_fragments()))
        })?,
    };
    Some((number, usize::from(offset.value()) * 8, !has_more))
}
