//! Fetches from mocks on loopback.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use rph_trust::{Failure, Fetcher, Hosts};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::pki::*;

const PATIENCE: Duration = Duration::from_secs(20);
const SHORT: Duration = Duration::from_millis(500);

type Stream = StreamOwned<ServerConnection, TcpStream>;

/// A server for one request.
struct Mock {
    host: String,
    roots: Vec<u8>,
}

impl Mock {
    fn start(answer: impl FnOnce(&mut Stream) -> io::Result<()> + Send + 'static) -> Self {
        let root = Draft::authority("TLS root").self_signed();
        let server = Draft::leaf().with("2.5.29.17", false, &sequence(&[&tagged(0x87, &[127, 0, 0, 1])])).by(&root);
        let key = PrivatePkcs8KeyDer::from(server.draft.key.private_key_to_pkcs8().unwrap());
        #[allow(deprecated, reason = "the workspace has one provider")]
        let config = ServerConfig::builder().with_no_client_auth();
        let config = config.with_single_cert(vec![server.der.into()], key.into()).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let host = listener.local_addr().unwrap().to_string();
        thread::spawn(move || {
            let mut stream = StreamOwned::new(ServerConnection::new(Arc::new(config)).unwrap(), listener.accept()?.0);
            BufReader::new(&mut stream).lines().map_while(Result::ok).find(String::is_empty);
            answer(&mut stream)?;
            stream.conn.send_close_notify();
            stream.flush()
        });
        Self { host, roots: bundle(&[&root]) }
    }

    fn answering(head: &str, body: &[u8]) -> Self {
        let answer = [format!("HTTP/1.1 {head}\r\n\r\n").as_bytes(), body].concat();
        Self::start(move |stream| stream.write_all(&answer))
    }

    fn fetch(&self, limit: Duration) -> Result<Vec<u8>, Failure> {
        let fetcher = Fetcher::new(Hosts::parse(&self.host).unwrap(), Some(&self.roots)).unwrap();
        fetcher.fetch(&format!("https://{}/chain.pem", self.host), limit)
    }

    #[track_caller]
    fn fails(&self, limit: Duration, cause: &str) {
        let start = Instant::now();
        let failure = self.fetch(limit).unwrap_err();
        assert!(matches!(&failure, Failure::Unavailable(text) if text.contains(cause)), "{failure:?}");
        assert!(start.elapsed() < limit + Duration::from_secs(3));
    }
}

/// A port that must see no connection.
fn untouched(act: impl FnOnce(&str)) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    act(&listener.local_addr().unwrap().to_string());
    assert!(listener.accept().is_err());
}

fn drip(stream: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    bytes.iter().try_for_each(|&byte| {
        thread::sleep(Duration::from_millis(50));
        stream.write_all(&[byte]).and_then(|()| stream.flush())
    })
}

#[test]
fn a_body_comes_as_it_was_sent() {
    assert_eq!(Mock::answering("200 OK\r\nContent-Length: 5", b"chain").fetch(Duration::MAX).unwrap(), b"chain");
    let chunked = Mock::answering("200 OK\r\nTransfer-Encoding: chunked", b"2\r\nab\r\n0\r\n\r\n");
    assert_eq!(chunked.fetch(PATIENCE).unwrap(), b"ab");
    assert_eq!(Mock::answering("200 OK\r\nContent-Encoding: gzip", b"raw").fetch(PATIENCE).unwrap(), b"raw");
}

#[test]
fn only_a_whole_answer_with_status_200_is_taken() {
    Mock::answering("404 Not Found", b"").fails(PATIENCE, "404");
    Mock::answering("206 Partial Content", b"ch").fails(PATIENCE, "206");
    Mock::answering("200 OK\r\nContent-Length: 9", b"chain").fails(PATIENCE, "");
    untouched(|host| {
        Mock::answering(&format!("302 Found\r\nLocation: https://{host}/"), b"").fails(PATIENCE, "redirects")
    });
}

#[test]
fn size_is_bounded() {
    assert_eq!(Mock::answering("200 OK", &[0; 65_536]).fetch(PATIENCE).unwrap().len(), 65_536);
    Mock::answering("200 OK", &[0; 65_537]).fails(PATIENCE, "64 KiB");
    Mock::answering("200 OK\r\nContent-Length: 99999999999", &[0; 70_000]).fails(PATIENCE, "64 KiB");
    Mock::answering(&format!("200 OK\r\nX: {}", "a".repeat(70_000)), b"").fails(PATIENCE, "header");
}

#[test]
fn time_is_bounded() {
    Mock::start(|stream| stream.read(&mut [0]).map(drop)).fails(SHORT, "in time");
    Mock::start(|stream| drip(stream, &b"HTTP/1.1 100 Continue\r\n\r\n".repeat(20))).fails(SHORT, "in time");
    Mock::start(|stream| stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").and_then(|()| drip(stream, &[0; 400])))
        .fails(SHORT, "in time");
    // One TLS record, byte by byte.
    Mock::start(|stream| drip(&mut stream.sock, &[&[23, 3, 3, 16, 0][..], &[0; 400]].concat())).fails(SHORT, "in time");
    Mock::answering("200 OK", b"").fails(Duration::ZERO, "in time");
}

#[test]
fn a_dripping_handshake_is_bounded() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mock = Mock { host: listener.local_addr().unwrap().to_string(), roots: Family::new().root.der };
    thread::spawn(move || drip(&mut listener.accept()?.0, &[&[22, 3, 3, 16, 0][..], &[0; 400]].concat()));
    mock.fails(SHORT, "in time");
}

#[test]
fn the_server_must_be_listed_and_trusted() {
    let roots = Family::new().root.der;
    untouched(|host| {
        let fetcher = Fetcher::new(Hosts::parse("").unwrap(), Some(&roots)).unwrap();
        assert!(matches!(fetcher.fetch(&format!("https://{host}/"), SHORT), Err(Failure::NotAllowed(_))));
    });
    Mock { roots, ..Mock::answering("200 OK", b"") }.fails(PATIENCE, "certificate");
    assert!(Fetcher::new(Hosts::parse("").unwrap(), Some(b"nothing")).is_err());
}
