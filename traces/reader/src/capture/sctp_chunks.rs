//! The chunks of an SCTP packet (RFC 9260, and RFC 8260 for I-DATA).

use super::link::number_at;

const DATA: u8 = 0;
const I_DATA: u8 = 64;
const HEADER_LENGTH: usize = 12;

/// A user message, or a fragment of one.
pub struct Data<'a> {
    pub tsn: u32,
    /// I-DATA numbers the fragments of each message. Those of DATA have consecutive TSNs instead.
    pub interleaved: Option<(MessageId, u32)>,
    pub is_first: bool,
    pub is_last: bool,
    /// Whether it names a payload protocol, which SIP does not (RFC 4168 section 5).
    pub is_labelled: bool,
    pub bytes: &'a [u8],
}

/// The stream, whether it is unordered, and the message's number.
pub type MessageId = (u16, bool, u32);

pub struct Chunk<'a> {
    bytes: &'a [u8],
    pub is_whole: bool,
}

/// The checksum is not verified, because offloading leaves it wrong.
pub fn chunks(packet: &[u8]) -> impl Iterator<Item = Chunk<'_>> {
    let mut rest = packet.get(HEADER_LENGTH..).unwrap_or_default();
    std::iter::from_fn(move || {
        let length = number_at(rest, 2).map(usize::from).filter(|&length| length >= 4).unwrap_or(usize::MAX - 3);
        let chunk = Chunk { bytes: rest.get(..length).unwrap_or(rest), is_whole: length <= rest.len() };
        rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        (!chunk.bytes.is_empty()).then_some(chunk)
    })
}

/// Whether whole chunks fill the packet exactly.
pub fn is_packet(bytes: &[u8]) -> bool {
    bytes.len() > HEADER_LENGTH && chunks(bytes).all(|chunk| chunk.is_whole)
}

impl<'a> Chunk<'a> {
    pub fn data(&self) -> Option<Data<'a>> {
        let &[kind @ (DATA | I_DATA), flags, ..] = self.bytes else { return None };
        let word = |at: usize| Some(u32::from_be_bytes(*self.bytes.get(at..)?.first_chunk()?));
        let (is_first, is_last) = (flags & 2 != 0, flags & 1 != 0);
        let (interleaved, protocol, start) = if kind == DATA {
            (None, word(12)?, 16)
        } else {
            // One field holds the protocol in the first fragment, and the number in the others.
            let (protocol, number) = if is_first { (word(16)?, 0) } else { (0, word(16)?) };
            (Some(((number_at(self.bytes, 8)?, flags & 4 != 0, word(12)?), number)), protocol, 20)
        };
        let bytes = self.bytes.get(start..)?;
        Some(Data { tsn: word(4)?, interleaved, is_first, is_last, is_labelled: protocol != 0, bytes })
    }
}
