//! The innermost addresses of a frame.

use std::net::{IpAddr, SocketAddr};

use super::from_hex;

const NETWORKS: [&str; 3] = ["ip", "ipv6", "exported_pdu"];
const TRANSPORTS: [&str; 4] = ["udp", "tcp", "sctp", "exported_pdu"];

#[derive(Default)]
pub struct Route {
    /// Outermost first. Merging repeated keys loses that order, and only this field keeps it.
    pub protocols: String,
    addresses: Layers<IpAddr>,
    ports: Layers<u16>,
}

impl Route {
    /// Takes in a field, whose name is split at its first dot.
    pub fn field(&mut self, protocol: &str, name: &str, value: &[u8]) -> Option<()> {
        let (name, is_hex) = name.strip_suffix("_raw").map_or((name, false), |name| (name, true));
        let text = || str::from_utf8(value).ok();
        let is_destination = name.contains("dst");
        match name {
            "src" | "dst" | "ipv4_src" | "ipv4_dst" | "ipv6_src" | "ipv6_dst" => {
                let protocol = NETWORKS.into_iter().find(|&known| known == protocol)?;
                let address = if is_hex { address(&from_hex(value))? } else { text()?.parse().ok()? };
                self.addresses.set(protocol, is_destination, address);
            }
            "srcport" | "dstport" | "src_port" | "dst_port" => {
                let protocol = TRANSPORTS.into_iter().find(|&known| known == protocol)?;
                let port = u16::from_str_radix(text()?, if is_hex { 16 } else { 10 }).ok()?;
                self.ports.set(protocol, is_destination, port);
            }
            _ => {}
        }
        Some(())
    }

    /// The source and the destination.
    pub fn ends(&self) -> [Option<SocketAddr>; 2] {
        let [source, destination] = self.addresses.innermost(&self.protocols).map(|it| it.1).unwrap_or_default();
        let [from, to] = self.ports.innermost(&self.protocols).map(|it| it.1).unwrap_or_default();
        [(source, from), (destination, to)].map(|(address, port)| Some(SocketAddr::new(address?, port.unwrap_or(0))))
    }

    pub fn is_udp(&self) -> bool {
        self.ports.innermost(&self.protocols).is_some_and(|(protocol, _)| protocol == "udp")
    }
}

type Layer<T> = (&'static str, [Option<T>; 2]);

/// The last source and destination of each protocol, with the protocol seen last at the end.
struct Layers<T>(Vec<Layer<T>>);

impl<T> Default for Layers<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Layers<T> {
    fn set(&mut self, protocol: &'static str, is_destination: bool, value: T) {
        let [source, destination] = self.find(protocol).map_or([None; 2], |(_, ends)| ends);
        self.0.retain(|&(known, _)| known != protocol);
        self.0.push((protocol, if is_destination { [source, Some(value)] } else { [Some(value), destination] }));
    }

    fn find(&self, protocol: &str) -> Option<Layer<T>> {
        self.0.iter().copied().find(|&(known, _)| known == protocol)
    }

    fn innermost(&self, protocols: &str) -> Option<Layer<T>> {
        let below_sip = protocols.split(':').take_while(|&protocol| protocol != "sip");
        below_sip.filter_map(|protocol| self.find(protocol)).last().or(self.0.last().copied())
    }
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(bytes).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}
