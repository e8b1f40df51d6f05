//! Finds the IP packet inside link-layer and tunnel headers.

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;

pub struct UnknownLinkType;

/// Returns `None` for a frame that carries something other than IP.
pub fn ip_packet(link_type: i32, frame: &[u8]) -> Result<Option<&[u8]>, UnknownLinkType> {
    Ok(match link_type {
        // Loopback. Its address family differs between systems, so the IP version decides.
        0 | 108 => frame.get(4..),
        1 => in_ethernet(frame),
        12 | 14 | 101 | 228 | 229 => Some(frame),
        113 => after_header(frame, 14, 16),
        276 => after_header(frame, 0, 20),
        _ => return Err(UnknownLinkType),
    })
}

/// GRE, which also carries the ERSPAN mirror ports of switches.
pub fn in_gre(packet: &[u8]) -> Option<&[u8]> {
    let flags = *packet.first()?;
    let has_sequence = flags & 0x10 != 0;
    let payload = packet.get(4 + 4 * (flags & 0xb0).count_ones() as usize..)?;
    match number_at(packet, 2)? {
        0x6558 => in_ethernet(payload),
        0x88be => in_ethernet(payload.get(if has_sequence { 8 } else { 0 }..)?),
        0x22eb => in_ethernet(payload.get(if payload.get(11)? & 1 == 0 { 12 } else { 20 }..)?),
        ether_type => in_ether_type(ether_type, payload),
    }
}

pub fn in_vxlan(port: u16, datagram: &[u8]) -> Option<&[u8]> {
    match (port, datagram) {
        (4789 | 8472, [0x08, 0, _, _, _, _, _, 0, frame @ ..]) => in_ethernet(frame),
        _ => None,
    }
}

fn in_ethernet(frame: &[u8]) -> Option<&[u8]> {
    after_header(frame, 12, 14)
}

fn after_header(frame: &[u8], type_at: usize, length: usize) -> Option<&[u8]> {
    in_ether_type(number_at(frame, type_at)?, frame.get(length..)?)
}

fn in_ether_type(mut ether_type: u16, mut payload: &[u8]) -> Option<&[u8]> {
    loop {
        match ether_type {
            IPV4 | IPV6 => return Some(payload),
            // VLAN tags.
            0x8100 | 0x88a8 | 0x9100 => ether_type = number_at(payload, 2)?,
            // MPLS labels, down to the bottom of the stack.
            0x8847 if payload.get(2)? & 1 == 0 => {}
            0x8847 => return payload.get(4..),
            // A PPPoE session that carries IP.
            0x8864 if matches!(number_at(payload, 6)?, 0x21 | 0x57) => return payload.get(8..),
            _ => return None,
        }
        payload = payload.get(4..)?;
    }
}

pub fn number_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}
