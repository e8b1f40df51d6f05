//! The code and wording of every notice.

use std::net::{IpAddr, SocketAddr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    NoMessages,
    UnsupportedFormat(&'static str),
    MangledCapture,
    DamagedGzip,
    TruncatedFile,
    DamagedFile,
    UnknownLinkType(i32),
    SnappedPacket,
    Tls(SocketAddr, SocketAddr),
    UnsupportedTransport(&'static str),
    Dtls(SocketAddr, SocketAddr),
    EncryptedEsp(IpAddr, IpAddr),
    CompressedIp,
    UnknownTunnel,
    SctpGap,
    DamagedSctp,
    CompressedWebSocket,
    DamagedWebSocket,
    IncompleteFrame,
    OldHep,
    CompressedHep,
    DamagedHep,
    PartialHep,
    MissingFragment,
    MidStream,
    TcpGap,
    TcpUnframed,
    IncompleteMessage,
    MemoryLimit,
    Oversized,
    NgrepWrapped,
    DotsForTabs,
    OneLine,
    WrappedLines,
    TruncatedText,
    WiresharkOmission,
    Placeholder,
    HexDump,
    PartialMessage,
    JoinedReads,
    UnreadStartLine,
    UnclearBody,
    Remark,
    TsharkOmission,
}

impl Problem {
    pub fn code(self) -> &'static str {
        match self {
            Self::NoMessages => "no-messages",
            Self::UnsupportedFormat(_) => "unsupported-format",
            Self::MangledCapture => "mangled-capture",
            Self::DamagedGzip => "damaged-gzip",
            Self::TruncatedFile => "truncated-file",
            Self::DamagedFile => "damaged-file",
            Self::UnknownLinkType(_) => "unknown-link-type",
            Self::SnappedPacket => "snapped-packet",
            Self::Tls(..) => "tls",
            Self::UnsupportedTransport(_) => "unsupported-transport",
            Self::Dtls(..) => "dtls",
            Self::EncryptedEsp(..) => "encrypted-esp",
            Self::CompressedIp => "compressed-ip",
            Self::UnknownTunnel => "unknown-tunnel",
            Self::SctpGap => "sctp-gap",
            Self::DamagedSctp => "damaged-sctp",
            Self::CompressedWebSocket => "compressed-websocket",
            Self::DamagedWebSocket => "damaged-websocket",
            Self::IncompleteFrame => "incomplete-frame",
            Self::OldHep => "old-hep",
            Self::CompressedHep => "compressed-hep",
            Self::DamagedHep => "damaged-hep",
            Self::PartialHep => "partial-hep",
            Self::MissingFragment => "missing-fragment",
            Self::MidStream => "mid-stream",
            Self::TcpGap => "tcp-gap",
            Self::TcpUnframed => "tcp-unframed",
            Self::IncompleteMessage => "incomplete-message",
            Self::MemoryLimit => "memory-limit",
            Self::Oversized => "oversized",
            Self::NgrepWrapped => "ngrep-wrapped",
            Self::DotsForTabs => "dots-for-tabs",
            Self::OneLine => "one-line",
            Self::WrappedLines => "wrapped-lines",
            Self::TruncatedText => "truncated-text",
            Self::WiresharkOmission => "wireshark-omission",
            Self::Placeholder => "placeholder",
            Self::HexDump => "hex-dump",
            Self::PartialMessage => "partial-message",
            Self::JoinedReads => "joined-reads",
            Self::UnreadStartLine => "unread-start-line",
            Self::UnclearBody => "unclear-body",
            Self::Remark => "remark",
            Self::TsharkOmission => "tshark-omission",
        }
    }

    /// Whether it describes the form of the input, so that counting repeats would say nothing.
    pub fn is_said_once(self) -> bool {
        matches!(self, Self::NgrepWrapped | Self::OneLine | Self::HexDump)
    }

    /// Whether whole messages may be missing. So it is taken to be, unless known otherwise.
    pub fn loses_messages(self) -> bool {
        !matches!(
            self,
            Self::NoMessages
                | Self::NgrepWrapped
                | Self::DotsForTabs
                | Self::OneLine
                | Self::WrappedLines
                | Self::TruncatedText
                | Self::WiresharkOmission
                | Self::Placeholder
                | Self::JoinedReads
                | Self::Remark
        )
    }

    pub fn text(self) -> String {
        match self {
            Self::NoMessages => "No SIP message, header or Resource-Priority value was found.",
            Self::UnsupportedFormat(name) => {
                return format!(
                    "This is {name}, which is not read. Unpack or convert it to pcap, pcapng or \
                     plain text; of compressed files, only gzip is read directly."
                );
            }
            Self::MangledCapture => {
                "This capture was converted as if it were text, which destroyed it. Copy the \
                 original again in binary mode."
            }
            Self::DamagedGzip => "The gzip data is damaged or cut short. What came before the damage was read.",
            Self::TruncatedFile => "The file ends in the middle of a record. Stop the capture before copying it.",
            Self::DamagedFile => "The capture is damaged here, and the rest was not read. pcapfix may repair it.",
            Self::UnknownLinkType(number) => {
                return format!(
                    "A packet of link type {number} was skipped. Capture on an Ethernet \
                     interface, or with `tcpdump -i any`."
                );
            }
            Self::SnappedPacket => {
                "Only the start of this packet was captured, so headers may be missing. Capture \
                 with `tcpdump -s 0`."
            }
            Self::Tls(source, destination) => {
                return format!(
                    "The connection between {source} and {destination} uses TLS and cannot be \
                     read. If it carries SIP, use the server's own trace, such as Kamailio's \
                     sipdump."
                );
            }
            Self::UnsupportedTransport(name) => {
                return format!("Traffic in {name} is not read. If it carries SIP, use the server's own trace.");
            }
            Self::Dtls(source, destination) => {
                return format!(
                    "The traffic between {source} and {destination} uses DTLS and cannot be read. \
                     If it carries SIP, use the server's own trace."
                );
            }
            Self::EncryptedEsp(source, destination) => {
                return format!(
                    "The IPsec traffic from {source} to {destination} seems to be encrypted and \
                     cannot be read. If it carries SIP, capture where it is decrypted, or use the \
                     server's own trace."
                );
            }
            Self::CompressedIp => {
                "A packet is compressed with IPComp, which is not read. If it carries SIP, use the \
                 server's own trace."
            }
            Self::UnknownTunnel => {
                "This packet holds SIP inside a tunnel or protocol that is not read. Capture \
                 outside the tunnel, or use the server's own trace."
            }
            Self::SctpGap => {
                "Part of an SCTP association was not captured, so messages may be missing or cut \
                 short. If its hosts have several addresses, capture on all of them."
            }
            Self::DamagedSctp => {
                "An SCTP chunk has an impossible length or contradicts another, so a message may be \
                 missing."
            }
            Self::CompressedWebSocket => {
                "A WebSocket message is compressed and was not read. If it is SIP, turn off \
                 permessage-deflate, or use the server's own trace."
            }
            Self::DamagedWebSocket => {
                "Bytes on a WebSocket are not a valid frame, and were skipped up to the next SIP \
                 message."
            }
            Self::IncompleteFrame => {
                "The capture lacks the end of this WebSocket message or HEP packet. Any whole \
                 headers in it were read."
            }
            Self::OldHep => "HEP versions 1 and 2 are not read. Set the sender to version 3.",
            Self::CompressedHep => {
                "A HEP packet has a compressed payload, which is not read. Turn off compression at \
                 the sender."
            }
            Self::DamagedHep => {
                "The lengths in a HEP packet do not add up, so a message may be missing or cut \
                 short."
            }
            Self::PartialHep => {
                "A HEP packet that is marked as SIP does not hold a whole message. If the sender \
                 copies TCP segments, turn on its reassembly."
            }
            Self::MissingFragment => {
                "Part of a fragmented packet is missing. A port filter drops all fragments but \
                 the first: filter by host instead."
            }
            Self::MidStream => {
                "The capture starts in the middle of a message, which was skipped. Start \
                 capturing before the call."
            }
            Self::TcpGap => {
                "Part of a TCP connection was not captured, so messages may be missing. Capture \
                 with a narrower filter or a larger buffer (`tcpdump -B`)."
            }
            Self::TcpUnframed => {
                "Bytes between two messages on a TCP connection are not SIP and were skipped. \
                 The earlier message's Content-Length may be wrong or missing."
            }
            Self::IncompleteMessage => {
                "The capture lacks the end of this message, or its Content-Length is too large. \
                 Its whole headers were read."
            }
            Self::MemoryLimit => {
                "Too much was waiting for reassembly, so the oldest part was given up. Split the \
                 capture by host."
            }
            Self::Oversized => "A message or line is longer than 1 MiB. Only its start was read.",
            Self::NgrepWrapped => {
                "This is ngrep output without `-W byline`, where line ends and dots look alike, \
                 so line ends were guessed. Run `ngrep -W byline`, or save a capture with `-O`."
            }
            Self::DotsForTabs => {
                "This form prints a tab as a dot, so a dot where white space belongs was read as \
                 a tab. A capture file keeps the exact bytes."
            }
            Self::OneLine => {
                "The message has lost its line ends, so they were guessed from header names. \
                 Copy it as plain text, or attach it as a file."
            }
            Self::WrappedLines => {
                "Long lines seem to have been wrapped in copying, and were joined again. Save \
                 the trace to a file instead of copying it from a screen or a mail."
            }
            Self::TruncatedText => {
                "The tool printed only part of this message, so headers may be missing. A \
                 capture file holds all of it."
            }
            Self::WiresharkOmission => {
                "Wireshark's detail tree shortens long lines and hides collapsed or malformed \
                 ones, so part of this message is missing. Use the capture file itself."
            }
            Self::Placeholder => {
                "A priority header holds a SIPp placeholder and was left out. Run SIPp with \
                 `-trace_msg` to see what it sends."
            }
            Self::HexDump => "Hex dumps are not read. Use the capture file, or convert the dump with text2pcap.",
            Self::PartialMessage => {
                "This message was logged in pieces, and one is missing or could not be joined to \
                 the rest, so part of it may be missing or cut. A capture file holds all of it."
            }
            Self::JoinedReads => {
                "This text was joined to the unfinished message before it, at a point that had to \
                 be guessed. Use the log file as it was written."
            }
            Self::UnreadStartLine => {
                "This looks like a request or status line, but no message was read from it. It is \
                 malformed, or has no headers of its own below it."
            }
            Self::UnclearBody => {
                "This could be the body of the message above or a message of its own, and was read \
                 as a body. If it is a message, put a line of dashes above it."
            }
            Self::Remark => "An arrow and the text after it were taken for someone's remark, and left out.",
            Self::TsharkOmission => {
                "tshark's JSON does not hold all of this message, which was skipped. Use the capture \
                 file itself, or export it again without `-e` or `-j`."
            }
        }
        .to_owned()
    }
}
