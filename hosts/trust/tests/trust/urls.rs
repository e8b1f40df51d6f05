//! Pure checks: nothing here connects.

use rph_trust::{Hosts, names_for};

const LIST: &str = "CR.example.net, *.example.org other.example:9443,192.0.2.1\n2001:db8::1 [2001:db8::2]:444";

#[test]
fn listed_hosts_and_ports_are_allowed() {
    for url in [
        "https://cr.example.net/a.pem",
        "HTTPS://CR.Example.NET:8443/a@b%20.pem",
        "https://a.b.example.org:443/a",
        "https://other.example:9443/a",
        "https://192.0.2.1/a",
        "https://[2001:DB8:0::1]/a",
        "https://[2001:db8::2]:444/a",
    ] {
        assert_eq!(Hosts::parse(LIST).unwrap().check(url), Ok(()), "{url}");
    }
}

#[test]
fn other_urls_are_not() {
    let hosts = Hosts::parse(LIST).unwrap();
    let tails = [
        ":80/a",
        ":99999/a",
        ":/a",
        ":+443/a",
        ":0443/a",
        "./a",
        ".bad.example/a",
        "@bad.example/a",
        "\\@bad.example/a",
        "/a?",
        "/a#",
        "/a b",
        "/a\r\nX: y",
        "/é",
        "%2e/a",
    ];
    let authorities = [
        "example.org",
        "badexample.org",
        ".example.org",
        "*.example.org",
        "a..example.org",
        "other.example",
        "a.cr.example.net",
        "user@cr.example.net",
        "192.0.513",
        "0xc0000201",
        "192.0.02.1",
        "[2001:db8::1%25a]",
        "",
    ];
    let whole = ["", "http://cr.example.net/a", "cr.example.net", "/a", " https://cr.example.net/a"];
    let long = format!("https://cr.example.net/{}", "a".repeat(490));
    let urls = tails.map(|tail| format!("https://cr.example.net{tail}")).into_iter();
    for url in
        urls.chain(authorities.map(|host| format!("https://{host}/a"))).chain(whole.map(Into::into)).chain([long])
    {
        assert_eq!(hosts.check(&url).map_err(|failure| failure.code()), Err("certificate-not-allowed"), "{url}");
    }
    assert!(Hosts::parse("").unwrap().check("https://cr.example.net/a").is_err());
}

#[test]
fn bad_entries_are_named() {
    for entry in "* *. a.*.net *.192.0.2.1 https://a.net a.net:0 a.net:x a.net: 127.1 169.254.0.1 fe80::1".split(' ') {
        assert!(Hosts::parse(entry).unwrap_err().to_string().contains(entry), "{entry}");
    }
}

#[test]
fn a_urls_names_stay_inside_the_folder() {
    assert_eq!(names_for("https://CR.example.net:8443/A/b.pem"), ["cr.example.net/A/b.pem", "b.pem"]);
    for url in
        ["", "b.pem", "https://a.net", "https://a.net/b/", "https://a.net/../b", "https://../b", "https://a.net//b"]
    {
        assert!(names_for(url).is_empty(), "{url}");
    }
}
