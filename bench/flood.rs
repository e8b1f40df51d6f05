//! Callers and their callee, cheap enough to overload a server from the same machine. It uses only 127.0.0.1.
//!
//!     flood SERVER_PORT CALLEE_PORT SECONDS CALLS_A_SECOND PRIORITY_SHARE
//!
//! Calls arrive as Poisson traffic, are answered at once, and are then ended at once. At a rate of 0, a new call begins
//! whenever fewer than eight are under way, which shows the server's capacity. The result is printed as JSON.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing, reason = "a benchmark may stop")]

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

use rph_core::message::{Head, StartLine, write_reply};
use rph_core::{Pair, Reply};

/// RFC 3261 §17.1.1.1.
const T1: Duration = Duration::from_millis(500);
/// A caller hangs up on a call that is not answered by then.
const PATIENCE: Duration = Duration::from_secs(8);
const WINDOW: usize = 8;
const OFFER: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0 8 101\r\n\
    a=rtpmap:0 PCMU/8000\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:101 telephone-event/8000\r\na=inactive\r\n";

struct Call {
    began: Instant,
    is_priority: bool,
    /// The request that waits for a response.
    unanswered: Option<String>,
    has_final_response: bool,
    set_up_in: Option<Duration>,
    is_complete: bool,
}

struct Callers {
    socket: UdpSocket,
    calls: Vec<Call>,
    under_way: usize,
    /// When to send which call's request again, and how long it has last waited.
    timers: BinaryHeap<Reverse<(Instant, usize, Duration)>>,
}

impl Callers {
    fn begin(&mut self, is_priority: bool) {
        let (number, began) = (self.calls.len(), Instant::now());
        let priority = if is_priority { "Resource-Priority: ets.0\r\n" } else { "" };
        let lines = format!("To: <sip:callee@127.0.0.1>\r\n{priority}Content-Type: application/sdp\r\n");
        let invite = self.request(number, ["INVITE", "sip:callee@127.0.0.1", "1", "i"], &lines, OFFER);
        let call = Call {
            began,
            is_priority,
            unanswered: None,
            has_final_response: false,
            set_up_in: None,
            is_complete: false,
        };
        self.calls.push(call);
        self.under_way += 1;
        self.send_until_answered(number, invite);
    }

    fn request(&self, number: usize, [method, uri, cseq, branch]: [&str; 4], lines: &str, body: &str) -> String {
        let own = self.socket.local_addr().unwrap();
        format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {own};rport;branch=z9hG4bK-{number}-{branch}\r\nMax-Forwards: 70\r\n\
             From: <sip:caller@127.0.0.1>;tag={number}\r\nCall-ID: {number}@{own}\r\nCSeq: {cseq} {method}\r\n\
             Contact: <sip:caller@{own}>\r\n{lines}Content-Length: {}\r\n\r\n{body}",
            body.len()
        )
    }

    fn send_until_answered(&mut self, number: usize, request: String) {
        self.socket.send(request.as_bytes()).unwrap();
        self.calls[number].unanswered = Some(request);
        self.timers.push(Reverse((Instant::now() + T1, number, T1)));
    }

    fn retransmit(&mut self) {
        while let Some(&Reverse((due, number, waited))) = self.timers.peek().filter(|it| it.0.0 <= Instant::now()) {
            self.timers.pop();
            let call = &self.calls[number];
            if let Some(request) = call.unanswered.as_ref().filter(|_| call.began.elapsed() < PATIENCE) {
                self.socket.send(request.as_bytes()).unwrap();
                self.timers.push(Reverse((due + waited * 2, number, waited * 2)));
            }
        }
    }

    fn take(&mut self, response: &Head) -> Option<()> {
        let StartLine::Response(status) = response.start_line() else { return None };
        let text = |name| Some(String::from_utf8_lossy(response.values(name).next()?));
        let number: usize = text("Call-ID")?.split('@').next()?.parse().ok()?;
        let (call, to) = (self.calls.get_mut(number)?, format!("To: {}\r\n", text("To")?));
        if text("CSeq")?.ends_with("BYE") {
            self.under_way -= usize::from(call.unanswered.take().is_some());
            call.is_complete |= status == 200 && call.set_up_in.is_some();
            return None;
        }
        let is_first = !call.has_final_response;
        call.unanswered.take_if(|_| is_first);
        call.has_final_response |= status >= 200;
        if status >= 300 {
            self.under_way -= usize::from(is_first);
            self.socket
                .send(self.request(number, ["ACK", "sip:callee@127.0.0.1", "1", "i"], &to, "").as_bytes())
                .ok()?;
        } else if status >= 200 {
            call.set_up_in = call.set_up_in.or(Some(call.began.elapsed()).filter(|it| is_first && *it < PATIENCE));
            let (contact, lines) = (text("Contact")?, format!("{to}Route: {}\r\n", text("Record-Route")?));
            let uri = contact.trim_matches(['<', '>']);
            self.socket.send(self.request(number, ["ACK", uri, "1", "a"], &lines, "").as_bytes()).ok()?;
            if is_first {
                self.send_until_answered(number, self.request(number, ["BYE", uri, "2", "b"], &lines, ""));
            }
        }
        None
    }
}

fn receive(socket: UdpSocket, mut take: impl FnMut(&UdpSocket, &Head) + Send + 'static) {
    spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(length) = socket.recv(&mut buffer) {
            take(&socket, &Head::new(&buffer[..length]));
        }
    });
}

fn answer(socket: &UdpSocket, request: &Head) {
    if request.method().is_some_and(|method| method != b"ACK") {
        let routes = request.values("Record-Route").map(|it| Pair::new("Record-Route", String::from_utf8_lossy(it)));
        let contact = Pair::new("Contact", format!("<sip:callee@{}>", socket.local_addr().unwrap()));
        let reply = Reply { headers: routes.chain([contact]).collect(), ..Reply::new(200, "OK") };
        socket.send(&write_reply(request, &reply, "callee")).unwrap();
    }
}

fn report(calls: &[Call], start: Instant, length: Duration) -> serde_json::Value {
    let priority = || calls.iter().filter(|call| call.is_priority);
    let is_in_time =
        |call: &&Call| call.is_complete && call.set_up_in.is_some_and(|it| call.began + it < start + length);
    // A call that fails is slower than any other.
    let mut times = Vec::from_iter(priority().map(|call| call.set_up_in.unwrap_or(PATIENCE)));
    times.sort_unstable();
    let milliseconds = |percent: usize| times.get(times.len() * percent / 100).map(|time| time.as_secs_f64() * 1e3);
    serde_json::json!({
        "offered_a_second": calls.len() as f64 / length.as_secs_f64(),
        "completed_a_second": calls.iter().filter(is_in_time).count() as f64 / length.as_secs_f64(),
        "priority_calls": priority().count(),
        "priority_completed": priority().filter(|call| call.is_complete).count(),
        "set_up_median_ms": milliseconds(50),
        "set_up_p99_ms": milliseconds(99),
        "set_up_longest_ms": times.last().map(|time| time.as_secs_f64() * 1e3),
    })
}

fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1).map(|text| text.parse::<f64>().expect("a number")));
    let [server, callee, seconds, rate, priority_share] = arguments.try_into().expect("five numbers");
    let open = |port: f64| {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, port as u16)).unwrap();
        socket.connect((Ipv4Addr::LOCALHOST, server as u16)).map(|()| socket).unwrap()
    };
    receive(open(callee), answer);
    let (socket, mut rng) = (open(0.0), fastrand::Rng::with_seed(1));
    let incoming = socket.try_clone().unwrap();
    let callers = Arc::new(Mutex::new(Callers { socket, calls: Vec::new(), under_way: 0, timers: BinaryHeap::new() }));
    let shared = callers.clone();
    receive(incoming, move |_, response| _ = shared.lock().unwrap().take(response));

    let (start, length) = (Instant::now(), Duration::from_secs_f64(seconds));
    let (mut next, step) = (start, Duration::from_millis(1));
    while start.elapsed() < length + PATIENCE {
        let mut callers = callers.lock().unwrap();
        let is_offering = start.elapsed() < length;
        while is_offering && if rate > 0.0 { next <= Instant::now() } else { callers.under_way < WINDOW } {
            callers.begin(rng.f64() < priority_share);
            next += if rate > 0.0 { Duration::from_secs_f64(-(1.0 - rng.f64()).ln() / rate) } else { Duration::ZERO };
        }
        callers.retransmit();
        if !is_offering && callers.under_way == 0 {
            break;
        }
        drop(callers);
        sleep(if rate > 0.0 && is_offering { next.saturating_duration_since(Instant::now()).min(step) } else { step });
    }
    println!("{}", report(&callers.lock().unwrap().calls, start, length));
}
