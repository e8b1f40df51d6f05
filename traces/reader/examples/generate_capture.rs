//! Writes a capture for benchmarks: `generate_capture OUT MEGABYTES`.
//!
//! The same size always gives the same bytes. Calls run over UDP and TCP, one in five with
//! Resource-Priority; some TCP messages are split or repeated, and each call has a little RTP.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{Ipv4Addr, SocketAddrV4};

use etherparse::PacketBuilder;
use fastrand::Rng;

const PROXY: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(198, 51, 100, 1), 5060);
const PRIORITIES: [&str; 8] =
    ["esnet.1", "esnet.0", "dsn.flash", "dsn.routine", "ets.0, wps.2", "q735.3", "esnet.999", "dsn.flash, dsn.routine"];

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [path, megabytes] = arguments.as_slice() else {
        return Err("usage: generate_capture OUT MEGABYTES".into());
    };
    let size = megabytes.parse::<u64>()?.saturating_mul(1_000_000);
    let mut capture = Capture::create(path)?;
    let mut random = Rng::with_seed(4412);
    let (mut calls, mut priority_calls) = (0, 0);
    while capture.size < size {
        calls += 1;
        let call = Call::new(calls, &mut random);
        priority_calls += u32::from(call.priority.is_some());
        call.write(&mut capture, &mut random)?;
    }
    capture.file.flush()?;
    println!("{calls} calls of 7 messages each, {priority_calls} with Resource-Priority");
    Ok(())
}

struct Call {
    number: u32,
    caller: SocketAddrV4,
    priority: Option<&'static str>,
    /// The next sequence numbers of the caller and the proxy, if the call uses TCP.
    sequences: Option<(u32, u32)>,
}

impl Call {
    fn new(number: u32, random: &mut Rng) -> Self {
        let host = Ipv4Addr::new(192, 0, 2, 1 + (number % 251) as u8);
        Self {
            number,
            caller: SocketAddrV4::new(host, 50_000 + (number % 4000) as u16),
            priority: random.choice(PRIORITIES).filter(|_| random.u8(..5) == 0),
            sequences: random.bool().then(|| (random.u32(..), random.u32(..))),
        }
    }

    fn write(mut self, capture: &mut Capture, random: &mut Rng) -> io::Result<()> {
        if let Some((caller, proxy)) = self.sequences {
            let (caller_syn, proxy_syn) = (caller.wrapping_sub(1), proxy.wrapping_sub(1));
            capture.packet(self.caller, PROXY, Transport::Syn(caller_syn, None), &[])?;
            capture.packet(PROXY, self.caller, Transport::Syn(proxy_syn, Some(caller)), &[])?;
        }
        for (status, method) in [
            (None, "INVITE"),
            (Some("100 Trying"), "INVITE"),
            (Some("180 Ringing"), "INVITE"),
            (Some("200 OK"), "INVITE"),
            (None, "ACK"),
            (None, "BYE"),
            (Some("200 OK"), "BYE"),
        ] {
            let message = self.message(status, method);
            self.send(status.is_none(), message.as_bytes(), capture, random)?;
            if method == "ACK" {
                self.send_audio(capture, random)?;
            }
        }
        Ok(())
    }

    fn message(&self, status: Option<&str>, method: &str) -> String {
        let Self { number, caller, .. } = self;
        let transport = if self.sequences.is_some() { "TCP" } else { "UDP" };
        let start = match status {
            Some(status) => format!("SIP/2.0 {status}"),
            None => format!("{method} sip:desk@example.com SIP/2.0\r\nMax-Forwards: 70"),
        };
        let priority = match self.priority {
            Some(value) if status.is_none() && method == "INVITE" => {
                format!("Resource-Priority: {value}\r\nSupported: resource-priority\r\n")
            }
            _ => String::new(),
        };
        let (content_type, body) = match (method, status) {
            ("INVITE", None | Some("200 OK")) => {
                let host = if status.is_none() { caller.ip() } else { PROXY.ip() };
                let body = format!(
                    "v=0\r\no=- {number} 1 IN IP4 {host}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\n\
                     m=audio 16384 RTP/AVP 0 8\r\na=rtpmap:0 PCMU/8000\r\n\
                     a=rtpmap:8 PCMA/8000\r\na=sendrecv\r\n"
                );
                ("Content-Type: application/sdp\r\n", body)
            }
            _ => ("", String::new()),
        };
        format!(
            "{start}\r\nVia: SIP/2.0/{transport} {caller};branch=z9hG4bK-{number}-{method}\r\n\
             From: <sip:user{number}@example.net>;tag={number}\r\nTo: <sip:desk@example.com>\r\n\
             Call-ID: {number}@example.net\r\nCSeq: {} {method}\r\n\
             Contact: <sip:user{number}@{caller}>\r\n{priority}{content_type}\
             Content-Length: {}\r\n\r\n{body}",
            if method == "BYE" { 2 } else { 1 },
            body.len(),
        )
    }

    fn send(
        &mut self,
        is_from_caller: bool,
        message: &[u8],
        capture: &mut Capture,
        random: &mut Rng,
    ) -> io::Result<()> {
        let (from, to) = if is_from_caller { (self.caller, PROXY) } else { (PROXY, self.caller) };
        let Some((caller, proxy)) = &mut self.sequences else {
            return capture.packet(from, to, Transport::Udp, message);
        };
        let (own, peer) = if is_from_caller { (caller, *proxy) } else { (proxy, *caller) };
        let segment_size = if random.u8(..4) == 0 { random.usize(100..400) } else { 1460 };
        for segment in message.chunks(segment_size) {
            for _ in 0..if random.u8(..50) == 0 { 2 } else { 1 } {
                capture.packet(from, to, Transport::Tcp(*own, peer), segment)?;
            }
            *own = own.wrapping_add(segment.len() as u32);
        }
        capture.packet(to, from, Transport::Tcp(peer, *own), &[])
    }

    fn send_audio(&self, capture: &mut Capture, random: &mut Rng) -> io::Result<()> {
        let [from, to] = [self.caller, PROXY].map(|end| SocketAddrV4::new(*end.ip(), 16384));
        let mut samples = [0; 160];
        for sequence in 0..random.u16(4..16) {
            random.fill(&mut samples);
            let time = (u32::from(sequence) * 160).to_be_bytes();
            let source = self.number.to_be_bytes();
            let rtp = [&[0x80, 0][..], &sequence.to_be_bytes(), &time, &source, &samples].concat();
            capture.packet(from, to, Transport::Udp, &rtp)?;
        }
        Ok(())
    }
}

/// TCP variants hold the sequence and acknowledgement numbers.
enum Transport {
    Udp,
    Syn(u32, Option<u32>),
    Tcp(u32, u32),
}

struct Capture {
    file: BufWriter<File>,
    size: u64,
    microseconds: u64,
}

impl Capture {
    fn create(path: &str) -> io::Result<Self> {
        let mut file = BufWriter::new(File::create(path)?);
        let header: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1];
        file.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { file, size: 24, microseconds: 1_767_225_600_000_000 })
    }

    fn packet(&mut self, from: SocketAddrV4, to: SocketAddrV4, transport: Transport, payload: &[u8]) -> io::Result<()> {
        let ip = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2]);
        let ip = ip.ipv4(from.ip().octets(), to.ip().octets(), 64);
        let (from, to) = (from.port(), to.port());
        let mut frame = Vec::new();
        match transport {
            Transport::Udp => ip.udp(from, to).write(&mut frame, payload),
            Transport::Syn(own, None) => ip.tcp(from, to, own, 65_535).syn().write(&mut frame, payload),
            Transport::Syn(own, Some(peer)) => ip.tcp(from, to, own, 65_535).syn().ack(peer).write(&mut frame, payload),
            Transport::Tcp(own, peer) => ip.tcp(from, to, own, 65_535).ack(peer).write(&mut frame, payload),
        }
        .map_err(io::Error::other)?;
        self.microseconds += 500;
        let length = frame.len() as u64;
        let header = [self.microseconds / 1_000_000, self.microseconds % 1_000_000, length, length];
        self.file.write_all(header.map(|field| (field as u32).to_le_bytes()).as_flattened())?;
        self.size += 16 + length;
        self.file.write_all(&frame)
    }
}
