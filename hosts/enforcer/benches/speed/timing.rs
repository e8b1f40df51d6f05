//! Times several pieces of work in turns, so that each sees the same machine.

use std::time::{Duration, Instant};

const ROUNDS: usize = 101;

/// A name, and one round's work.
pub type Contender<'a> = (&'a str, &'a mut dyn FnMut());

/// The same, with work that gives the time of the part that counts.
pub type Timed<'a> = (&'a str, &'a mut dyn FnMut() -> Duration);

pub fn time(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

/// Prints each one's time for one of `operations`, and its ratio to the first: median and quartiles.
pub fn compare(title: &str, operations: usize, contenders: &mut [Contender]) {
    let mut timed = Vec::from_iter(contenders.iter_mut().map(|(name, work)| (*name, || time(&mut *work))));
    compare_timed(title, operations, &mut Vec::from_iter(timed.iter_mut().map(|(name, work)| (*name, work as _))));
}

pub fn compare_timed(title: &str, operations: usize, contenders: &mut [Timed]) {
    let time = |(_, work): &mut Timed| work().as_secs_f64() * 1e9 / operations as f64;
    // The first round only warms up.
    let rounds = Vec::from_iter((0..=ROUNDS).map(|_| Vec::from_iter(contenders.iter_mut().map(time))).skip(1));
    println!("\n{title}");
    for (index, (name, _)) in contenders.iter().enumerate() {
        let [_, nanoseconds, _] = quartiles(rounds.iter().map(|round| round[index]));
        let [low, ratio, high] = quartiles(rounds.iter().map(|round| round[index] / round[0]));
        println!("  {name:44}{nanoseconds:9.0} ns  {ratio:7.2}x ({low:.2}-{high:.2})");
    }
}

pub fn quartiles(samples: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut sorted = Vec::from_iter(samples);
    sorted.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| sorted[sorted.len() * quarter / 4])
}
