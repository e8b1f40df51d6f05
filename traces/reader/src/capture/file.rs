//! The records of pcap and pcapng files.

use std::io;
use std::time::Duration;

use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, InterfaceDescriptionBlock, PcapHeader};

use super::Stamp;
use crate::Place;
use crate::input::Input;
use crate::output::Output;
use crate::problem::Problem;

/// A longer record is taken as damage rather than buffered.
const MAX_RECORD: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;
const OBSOLETE_PACKET_BLOCK: u32 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Container {
    #[default]
    Pcap,
    Pcapng,
}

impl Container {
    pub fn form(self) -> &'static str {
        match self {
            Self::Pcap => "pcap",
            Self::Pcapng => "pcapng",
        }
    }
}

pub(super) struct Packet<'a> {
    pub stamp: Stamp,
    pub link_type: i32,
    pub data: &'a [u8],
    pub is_snapped: bool,
}

pub(super) fn read(
    container: Container,
    input: &mut Input,
    output: &mut Output,
    mut deliver: impl FnMut(&Packet, &mut Output),
) -> io::Result<()> {
    let mut file = File { container, ..File::default() };
    while !output.is_stopped() {
        let length = file.record_length(input.peek(24)?);
        let next_frame = Place::Frame(file.frames + 1);
        let bytes = input.peek(length.min(MAX_RECORD))?;
        let parsed = match bytes.get(..length) {
            _ if bytes.is_empty() => break,
            _ if length > MAX_RECORD => Err(Problem::DamagedFile),
            Some(record) => file.parse(record).ok_or(Problem::DamagedFile),
            None => Err(Problem::TruncatedFile),
        };
        match parsed {
            Ok(Record::Packet(packet)) => deliver(&packet, output),
            Ok(Record::Other) => {}
            Err(problem) => {
                output.notice(next_frame, problem);
                break;
            }
        }
        input.consume(length);
    }
    Ok(())
}

enum Record<'a> {
    Packet(Packet<'a>),
    Other,
}

#[derive(Default)]
struct File {
    container: Container,
    pcap_header: Option<PcapHeader>,
    is_big_endian: bool,
    interfaces: Vec<Interface>,
    frames: u64,
}

impl File {
    /// Knowing the length first tells a cut file from a damaged one, and bounds the buffer.
    fn record_length(&self, bytes: &[u8]) -> usize {
        let length_at = |at, is_big_endian| word(bytes, at, is_big_endian).unwrap_or(0) as usize;
        match (self.container, &self.pcap_header) {
            (Container::Pcap, None) => 24,
            (Container::Pcap, Some(header)) => {
                let header_length = if header.is_modified_format() { 24 } else { 16 };
                length_at(8, self.is_big_endian).saturating_add(header_length)
            }
            (Container::Pcapng, _) => match bytes {
                [0x0a, 0x0d, 0x0d, 0x0a, _, _, _, _, order, ..] => length_at(4, *order == 0x1a),
                _ => length_at(4, self.is_big_endian),
            }
            .max(12),
        }
    }

    fn parse<'a>(&mut self, record: &'a [u8]) -> Option<Record<'a>> {
        match self.container {
            Container::Pcap => self.parse_pcap(record),
            Container::Pcapng => self.parse_pcapng(record),
        }
    }

    fn parse_pcap<'a>(&mut self, record: &'a [u8]) -> Option<Record<'a>> {
        let Some(header) = &self.pcap_header else {
            let (_, header) = pcap_parser::parse_pcap_header(record).ok()?;
            self.is_big_endian = header.is_bigendian();
            self.pcap_header = Some(header);
            return Some(Record::Other);
        };
        let parse = match (header.is_modified_format(), self.is_big_endian) {
            (true, _) => pcap_parser::parse_pcap_frame_modified,
            (false, true) => pcap_parser::parse_pcap_frame_be,
            (false, false) => pcap_parser::parse_pcap_frame,
        };
        let (_, frame) = parse(record).ok()?;
        let tick = if header.is_nanosecond_precision() { 1 } else { 1000 };
        let time = Duration::from_secs(frame.ts_sec.into()) + Duration::from_nanos(u64::from(frame.ts_usec) * tick);
        // The upper bits describe the frame check sequence.
        let link_type = header.network.0 & 0xffff;
        Some(self.packet(link_type, Some(time), frame.data, frame.origlen))
    }

    fn parse_pcapng<'a>(&mut self, record: &'a [u8]) -> Option<Record<'a>> {
        let is_big_endian = self.is_big_endian;
        let parse = if is_big_endian { pcap_parser::parse_block_be } else { pcap_parser::parse_block_le };
        match word(record, 0, is_big_endian)? {
            pcap_parser::SHB_MAGIC | pcap_parser::IDB_MAGIC | pcap_parser::EPB_MAGIC | pcap_parser::SPB_MAGIC => {}
            OBSOLETE_PACKET_BLOCK => return self.parse_obsolete_packet(record),
            // Wireshark numbers these as frames.
            pcap_parser::SJE_MAGIC | pcap_parser::CB_MAGIC | pcap_parser::DCB_MAGIC => {
                self.frames += 1;
                return Some(Record::Other);
            }
            _ => return (record.get(4..8)? == record.last_chunk::<4>()?).then_some(Record::Other),
        }
        match parse(record).ok()?.1 {
            Block::SectionHeader(section) => {
                self.is_big_endian = section.big_endian();
                self.interfaces.clear();
            }
            Block::InterfaceDescription(block) if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(Interface::new(&block, is_big_endian));
            }
            Block::EnhancedPacket(block) => {
                let interface = *self.interfaces.get(block.if_id as usize)?;
                let time = interface.time(block.ts_high, block.ts_low);
                let data = block.data.get(..block.caplen as usize)?;
                return Some(self.packet(interface.link_type, time, data, block.origlen));
            }
            Block::SimplePacket(block) => {
                let link_type = self.interfaces.first()?.link_type;
                let data = block.data.get(..block.packet_data().len())?;
                return Some(self.packet(link_type, None, data, block.origlen));
            }
            _ => {}
        }
        Some(Record::Other)
    }

    /// pcap-parser does not know this block, which old writers use.
    fn parse_obsolete_packet<'a>(&mut self, record: &'a [u8]) -> Option<Record<'a>> {
        let is_big_endian = self.is_big_endian;
        let field = |at| word(record, at, is_big_endian);
        let id = if is_big_endian { field(8)? >> 16 } else { field(8)? & 0xffff };
        let interface = *self.interfaces.get(id as usize)?;
        let time = interface.time(field(12)?, field(16)?);
        let data = record.get(28..)?.get(..field(20)? as usize)?;
        Some(self.packet(interface.link_type, time, data, field(24)?))
    }

    fn packet<'a>(&mut self, link_type: i32, time: Option<Duration>, data: &'a [u8], wire_length: u32) -> Record<'a> {
        self.frames += 1;
        let stamp = Stamp { frame: self.frames, time, container: self.container };
        let is_snapped = data.len() < wire_length as usize;
        Record::Packet(Packet { stamp, link_type, data, is_snapped })
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: i32,
    ticks_per_second: Option<u64>,
    offset_seconds: i64,
}

impl Interface {
    fn new(block: &InterfaceDescriptionBlock, is_big_endian: bool) -> Self {
        // pcap-parser 0.17 rejects binary resolutions and reads the offset as little-endian.
        let base: u64 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        let offset = block.if_tsoffset;
        Self {
            link_type: block.linktype.0,
            ticks_per_second: base.checked_pow((block.if_tsresol & 0x7f).into()),
            offset_seconds: if is_big_endian { offset.swap_bytes() } else { offset },
        }
    }

    fn time(self, high: u32, low: u32) -> Option<Duration> {
        let (ticks, per_second) = (u64::from(high) << 32 | u64::from(low), self.ticks_per_second?);
        let seconds = (ticks / per_second).checked_add_signed(self.offset_seconds)?;
        let nanoseconds = u128::from(ticks % per_second) * 1_000_000_000 / u128::from(per_second);
        Some(Duration::new(seconds, nanoseconds.try_into().ok()?))
    }
}

fn word(bytes: &[u8], at: usize, is_big_endian: bool) -> Option<u32> {
    let word = *bytes.get(at..)?.first_chunk()?;
    Some(if is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
}
