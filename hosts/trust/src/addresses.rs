//! The addresses that a fetch may connect to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// How a host is listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Listed {
    /// A stranger may choose the name, and so the address.
    ByWildcard,
    /// The operator chose it.
    Exactly,
}

impl Listed {
    pub fn may_reach(self, address: IpAddr) -> bool {
        match (self, unwrapped(address)) {
            // Clouds keep their metadata services on link-local addresses.
            (Self::Exactly, IpAddr::V4(address)) => !address.is_link_local(),
            (Self::Exactly, IpAddr::V6(address)) => !address.is_unicast_link_local(),
            (Self::ByWildcard, IpAddr::V4(address)) => is_public_v4(address),
            (Self::ByWildcard, IpAddr::V6(address)) => is_public_v6(address),
        }
    }
}

/// The IPv4 address behind a mapped or NAT64 one.
fn unwrapped(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if matches!(v6.segments(), [0x64, 0xff9b, 0, 0, 0, 0, ..]) => {
            let [.., a, b, c, d] = v6.octets();
            IpAddr::from([a, b, c, d])
        }
        _ => address.to_canonical(),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let is_special = matches!(
        address.octets(),
        [0, ..] // this network
            | [100, 64..=127, ..] // carriers' NAT
            | [192, 0, 0, _] // protocol assignments
            | [192, 88, 99, _] // 6to4 relays
            | [198, 18..=19, ..] // benchmarks
            | [224..=255, ..] // multicast and reserved
    );
    !(is_special
        || address.is_private()
        || address.is_loopback()
        || address.is_link_local()
        || address.is_documentation())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    match address.segments() {
        // Protocol assignments with Teredo, documentation, and 6to4.
        [0x2001, 0..=0x1ff | 0xdb8, ..] | [0x3fff, 0..=0xfff, ..] | [0x2002, ..] => false,
        [first, ..] => (0x2000..=0x3fff).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::Listed;

    fn check(addresses: &str, exactly: bool, by_wildcard: bool) {
        for text in addresses.split_whitespace() {
            let address = text.parse().unwrap();
            assert_eq!(Listed::Exactly.may_reach(address), exactly, "{text}");
            assert_eq!(Listed::ByWildcard.may_reach(address), by_wildcard, "{text}");
        }
    }

    #[test]
    fn public_addresses_are_open_to_all() {
        check(
            "11.0.0.1 100.128.0.1 172.32.0.1 223.1.1.1 2600::1 2001:200::1 ::ffff:11.0.0.1 64:ff9b::b00:1",
            true,
            true,
        );
    }

    #[test]
    fn other_addresses_need_an_exact_entry() {
        check("0.0.0.0 127.0.0.1 10.1.2.3 172.31.0.1 192.168.0.1 100.64.0.1 192.0.0.8 192.0.2.1", true, false);
        check("198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 fd00::1 fec0::1 ff02::1 2001:db8::1", true, false);
        check("::ffff:127.0.0.1 ::10.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 2002:a00:1::1 2001::1 3fff::1", true, false);
    }

    #[test]
    fn link_local_addresses_are_closed() {
        check("169.254.0.1 fe80::1 febf::1 ::ffff:169.254.0.1 64:ff9b::a9fe:1", false, false);
    }
}
