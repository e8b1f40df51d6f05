//! The component through the harness, with its time limit on. An argument picks the parts to run.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing, reason = "a benchmark may stop")]

#[allow(dead_code, reason = "the tests of chains use the rest")]
#[path = "../../../trust/tests/trust/pki.rs"]
mod pki;
#[path = "../../tests/pools/real_store.rs"]
mod real_store;
mod store;
mod timing;
mod tokens;
#[allow(dead_code, reason = "the peers use the rest")]
mod workload;

use std::hint::black_box;
use std::time::Instant;

use rph_core::{Engine, Header};
use rph_enforcer::pools::{Holder, Newcomer};
use rph_enforcer::{Enforcer, Host, Level, Memory};
use rph_harness::{Instance, Plugin};
use timing::{compare, quartiles};
use workload::{By, REQUESTS, Sample};

const MIXED: [By; 3] = [By::User, By::Address, By::Prefix];

fn main() {
    let plugin = Plugin::open(std::env::var_os("RPH_COMPONENT").as_deref().map(AsRef::as_ref), None).unwrap();
    let parts = [
        ("call", call as fn(&Plugin)),
        ("grants", grants),
        ("loading", loading),
        ("growth", growth),
        ("pools", pools),
        ("tokens", tokens::run),
        ("store", store::run),
    ];
    let wanted = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    parts.iter().filter(|(name, _)| wanted.as_deref().is_none_or(|it| it == *name)).for_each(|(_, run)| run(&plugin));
}

fn load(plugin: &Plugin, policy: &str) -> Instance {
    let mut instance = plugin.instance();
    instance.compile(policy.as_bytes()).unwrap().unwrap();
    instance
}

/// The work of deciding on all samples as a server does, after a check of the answers.
fn deciding(mut instance: Instance, samples: Vec<Sample>, has_header: bool) -> impl FnMut() {
    for sample in &samples {
        let expected =
            [["no-header"; 2], ["unauthorized", "granted"]][usize::from(has_header)][usize::from(sample.is_granted)];
        assert_eq!(instance.decide(&sample.request()).unwrap().reason, expected);
    }
    move || samples.iter().for_each(|sample| drop(black_box(instance.decide(&sample.request()))))
}

fn call(plugin: &Plugin) {
    let grants = workload::grants(100, &MIXED);
    let work = |has_header| {
        deciding(load(plugin, &workload::policy(&grants)), workload::samples(&grants, REQUESTS, has_header), has_header)
    };
    let mut idle = plugin.instance();
    let mut empty = || (0..REQUESTS).for_each(|_| drop(black_box(idle.parse(Header::AcceptResourcePriority, b""))));
    let (mut instance, samples) =
        (load(plugin, &workload::policy(&grants)), workload::samples(&grants, REQUESTS, true));
    let mut in_full = || samples.iter().for_each(|sample| drop(black_box(instance.evaluate(&sample.request()))));
    let contenders: &mut [timing::Contender] = &mut [
        ("an empty call (parse of no bytes)", &mut empty),
        ("two values, 100 grants", &mut work(true)),
        ("no header", &mut work(false)),
        ("the first by evaluate alone", &mut in_full),
    ];
    compare("A server's decision on a 600-byte INVITE", REQUESTS, contenders);
}

fn grants(plugin: &Plugin) {
    // So many different callers that the large policy's index cannot stay in the nearest caches.
    const CALLERS: usize = 20_000;
    for by in MIXED {
        let [mut few, mut many] = [10, 100_000].map(|count| {
            let grants = workload::grants(count, &[by]);
            deciding(load(plugin, &workload::policy(&grants)), workload::samples(&grants, CALLERS, true), true)
        });
        compare(
            &format!("A decision, grants by {by:?}"),
            CALLERS,
            &mut [("10 grants", &mut few), ("100,000 grants", &mut many)],
        );
    }
}

fn loading(plugin: &Plugin) {
    println!("\nLoading a policy");
    for count in [1000, 10_000, 100_000] {
        let policy = workload::policy(&workload::grants(count, &MIXED));
        let [low, median, high] = quartiles((0..7).map(|_| {
            let start = Instant::now();
            load(plugin, &policy);
            start.elapsed().as_secs_f64() * 1e3
        }));
        println!("  {count:7} grants, {:8} bytes {median:8.1} ms ({low:.1}-{high:.1})", policy.len());
    }
}

/// Each kind of input at a usual size, at ten times that, and past its limit.
fn growth(plugin: &Plugin) {
    let policy =
        "version = 1\norder = ['dsn']\ntrusted-peers = ['::1']\ngrant = [{ users = ['a@b'], up-to = ['dsn.flash'] }]";
    let values = |count| Vec::from_iter((0..count).map(|number| format!("n{number}.1"))).join(", ");
    let kinds = [
        (
            "lines",
            [20, 200, 2500],
            &(|count| "X-Padding: 0123456789abcdefgh\r\n".repeat(count) + "Resource-Priority: dsn.flash")
                as &dyn Fn(usize) -> String,
        ),
        ("values", [6, 60, 65], &|count| format!("Resource-Priority: {}", values(count))),
        ("malformed lines", [20, 200, 3500], &|count| "Resource-Priority: x\r\n".repeat(count)),
        ("hidden lines", [20, 200, 3500], &|count| "X:\rResource-Priority: x\r\n".repeat(count)),
    ];
    for (kind, counts, lines) in kinds {
        let [mut usual, mut tenfold, mut over] = counts.map(|count| {
            let (mut instance, message) =
                (load(plugin, policy), rph_core::message::write_request("INVITE", None, lines(count).as_bytes()));
            move || {
                (0..100).for_each(|_| drop(black_box(instance.evaluate(&rph_core::Request::new(&message)).unwrap())))
            }
        });
        let names = counts.map(|count| format!("{count} {kind}"));
        compare(
            "A request as it grows",
            100,
            &mut [(&names[0], &mut usual), (&names[1], &mut tenfold), (&names[2], &mut over)],
        );
    }
}

struct Quiet;

impl Host for Quiet {
    fn log(&self, _: Level, _: &str) {}
    fn count(&self, _: usize) {}
}

fn pools(plugin: &Plugin) {
    let [mut small, mut large] = [100, 100_000].map(|capacity| {
        let reserve = format!("[{{ units = {}, at-least = 'dsn.priority' }}]", capacity / 10);
        let policy =
            format!("version = 1\norder = ['dsn']\npool.trunk = {{ capacity = {capacity}, reserve = {reserve} }}");
        let mut enforcer = Enforcer::new(plugin, "policy", policy.as_bytes(), Memory::PRIVATE).unwrap();
        let (mut last, mut rng) = (0u64, fastrand::Rng::with_seed(1));
        let mut admit = move |enforcer: &mut Enforcer, values, reason: &str| {
            last += 1;
            let (holder, call_id) = (Holder { dialog: last, transaction: 0 }, &last.to_le_bytes());
            let call = Newcomer { values, units: 1, call_id, from_tag: b"tag", cseq: 1, holder, can_wait: true };
            assert_eq!(enforcer.admit(&Quiet, "trunk", &call, last).unwrap().pop().unwrap().reason, reason);
            last
        };
        let mut live = Vec::from_iter(
            (0..capacity).map(|index| admit(&mut enforcer, ["dsn.priority", "dsn.immediate"][index % 2], "admitted")),
        );
        // In a full pool: a call ends at random, one takes its unit, one is refused, one preempts, and one follows it.
        move || {
            for _ in 0..REQUESTS / 4 {
                let place = rng.usize(..live.len());
                enforcer.release(&Quiet, live[place], None, 0);
                admit(&mut enforcer, "dsn.routine", "admitted");
                admit(&mut enforcer, "dsn.routine", "pool-full");
                let flash = admit(&mut enforcer, "dsn.flash", "preempting");
                enforcer.release(&Quiet, flash, None, 0);
                live[place] = admit(&mut enforcer, ["dsn.priority", "dsn.immediate"][place % 2], "admitted");
            }
        }
    });
    compare("An admission", REQUESTS, &mut [("100 live calls", &mut small), ("100,000 live calls", &mut large)]);
}
