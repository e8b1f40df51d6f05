//! GTP-U, the tunnel that carries a phone's packets through a mobile core (3GPP TS 29.281).

const PORT: u16 = 2152;
const G_PDU: u8 = 255;
const HAS_OPTIONAL_FIELDS: u8 = 0x07;
const HAS_EXTENSION: u8 = 0x04;

/// The user's packet in a datagram, with its options still on if they are unsound, so that it is not lost unseen.
pub fn user_packet(ports: [u16; 2], datagram: &[u8]) -> Option<&[u8]> {
    let &[flags @ 0x30..=0x37, G_PDU, high, low, _, _, _, _, ref rest @ ..] = datagram else { return None };
    let is_gtp = ports.contains(&PORT) || usize::from(u16::from_be_bytes([high, low])) == rest.len();
    is_gtp.then(|| after_options(flags, rest).unwrap_or(rest))
}

fn after_options(flags: u8, bytes: &[u8]) -> Option<&[u8]> {
    if flags & HAS_OPTIONAL_FIELDS == 0 {
        return Some(bytes);
    }
    // Any of the flags brings all three fields, but the last counts only with its own flag.
    let (&[_, _, _, mut next_type], mut rest) = bytes.split_first_chunk()?;
    while flags & HAS_EXTENSION != 0 && next_type != 0 {
        let (extension, after) = rest.split_at_checked(usize::from(*rest.first()?) * 4)?;
        (next_type, rest) = (*extension.last()?, after);
    }
    Some(rest)
}
