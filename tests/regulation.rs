//! Shedding by load, for a simulated worker behind a buffer.

#![cfg(test)]

use std::collections::VecDeque;

use fastrand::Rng;
use rph_core::{Arrival, Backlog, Policy, Standing};

const SECOND: u64 = 1_000_000;
const BUFFER: usize = 200;
/// Rank 1 is ets.4, and rank 5 is ets.0.
const POLICY: &str = "version = 1\norder = ['ets']\noverload = {}\n";

/// Requests of one kind, with their rate as a multiple of the worker's capacity.
#[derive(Clone, Copy)]
struct Stream(f64, Standing);

fn proven(load: f64, rank: u32) -> Stream {
    Stream(load, Standing { rank, possible_rank: rank })
}

fn doubtful(load: f64, possible_rank: u32) -> Stream {
    Stream(load, Standing { rank: 0, possible_rank })
}

#[derive(Clone, Debug, Default)]
struct Fate {
    /// Those of the requests that were served.
    waits: Vec<u64>,
    shed: usize,
    dropped: usize,
}

impl Fate {
    fn lost(&self) -> usize {
        self.shed + self.dropped
    }

    fn wait_at_p99(&self) -> u64 {
        let mut waits = self.waits.clone();
        waits.sort_unstable();
        waits[waits.len() * 99 / 100]
    }
}

struct Worker {
    policy: Policy,
    /// Microseconds to serve a request, and to shed one.
    cost: u64,
    cost_of_shedding: u64,
    /// What comes between two requests and cannot be shed, such as responses.
    other_work: u64,
    /// Otherwise it knows only for how long it has been busy, and its buffer drops nothing.
    reads_datagrams: bool,
    meter: Vec<u32>,
    now: u64,
    last_took: u64,
    busy_since: u64,
    rng: Rng,
}

impl Worker {
    fn new(policy: &str, cost: u64) -> Self {
        let policy = Policy::compile(policy.as_bytes()).unwrap();
        Self {
            policy,
            cost,
            cost_of_shedding: cost / 100,
            other_work: 0,
            reads_datagrams: true,
            meter: Vec::new(),
            now: 0,
            last_took: 0,
            busy_since: 0,
            rng: Rng::with_seed(1),
        }
    }

    /// Poisson traffic for some time, at the start of which the worker may be stalled.
    fn meet_after_stall(&mut self, streams: &[Stream], length: u64, stall: u64) -> Vec<Fate> {
        let mut coming = Vec::new();
        for (number, Stream(load, _)) in streams.iter().enumerate() {
            let gaps = std::iter::repeat_with(|| -(1.0 - self.rng.f64()).ln() * self.cost as f64 / load);
            let times = gaps.scan(0.0, |time, gap| Some((*time += gap, *time as u64).1));
            coming.extend(times.take_while(|time| *time < length).map(|time| (self.now + time, number)));
        }
        coming.sort_unstable();
        self.now += stall;
        let (mut coming, mut buffer) = (VecDeque::from(coming), VecDeque::new());
        let mut fates = vec![Fate::default(); streams.len()];
        while let Some(&(next, _)) = buffer.front().or(coming.front()) {
            let rested = next.saturating_sub(self.now);
            self.now += rested;
            self.busy_since = if rested > 0 { self.now } else { self.busy_since };
            while let Some(request) = coming.pop_front_if(|(time, _)| *time <= self.now) {
                match buffer.len() < BUFFER || !self.reads_datagrams {
                    true => buffer.push_back(request),
                    false => fates[request.1].dropped += 1,
                }
            }
            let (arrived, number) = buffer.pop_front().unwrap();
            let backlog = match self.reads_datagrams {
                true => Backlog { waited: self.now - arrived, rested, fullness: (100 * buffer.len() / BUFFER) as u32 },
                false => Backlog { waited: (self.now - self.busy_since) / 4, rested, fullness: 0 },
            };
            let arrival =
                Arrival { standing: streams[number].1, is_continuing: false, last_took: self.last_took, backlog };
            let answer = self.policy.regulate(b"INVITE", arrival, &self.meter, self.now);
            match answer.reply {
                Some(_) => fates[number].shed += 1,
                None => fates[number].waits.push(self.now - arrived),
            }
            self.last_took = if answer.reply.is_some() { self.cost_of_shedding } else { self.cost };
            self.now += self.last_took + self.other_work;
            self.meter = answer.meter;
        }
        fates
    }

    fn meet(&mut self, streams: &[Stream], length: u64) -> Vec<Fate> {
        self.meet_after_stall(streams, length, 0)
    }

    /// The fates in the 10 s after the first 3, with the share of capacity that was put to use.
    fn settled(&mut self, streams: &[Stream]) -> (Vec<Fate>, f64) {
        self.meet(streams, 3 * SECOND);
        let fates = self.meet(streams, 10 * SECOND);
        let served: usize = fates.iter().map(|fate| fate.waits.len()).sum();
        (fates, served as f64 * self.cost as f64 / (10 * SECOND) as f64)
    }
}

#[test]
fn priority_passes_any_overload_of_any_worker_which_stays_busy() {
    for (cost, reads_datagrams) in [(200, true), (2000, true), (20_000, true), (200, false), (2000, false)] {
        for load in [1.2, 2.0, 5.0, 10.0] {
            let streams = [proven(0.98 * load, 0), proven(0.02 * load, 1)];
            let mut worker = Worker { reads_datagrams, ..Worker::new(POLICY, cost) };
            let case = format!("{load} times the capacity at {cost} us, with datagrams: {reads_datagrams}");
            assert_eq!(worker.meet(&streams, SECOND)[1].lost(), 0, "at the onset of {case}");
            let (fates, used) = worker.settled(&streams);
            assert_eq!(fates[1].lost(), 0, "{case}");
            assert!(used > 0.8, "{used} of {case}");
            assert!(load < 10.0 || fates[1].wait_at_p99() < 4 * cost, "{} us at {case}", fates[1].wait_at_p99());
        }
    }
}

#[test]
fn nothing_is_shed_below_capacity_even_after_a_stall_or_an_overload() {
    let mut worker = Worker::new(POLICY, 2000);
    assert_eq!(worker.meet(&[proven(0.8, 0)], 60 * SECOND)[0].lost(), 0);
    assert_eq!(worker.meet_after_stall(&[proven(0.2, 0)], 5 * SECOND, SECOND / 2)[0].lost(), 0);
    assert!(worker.meet(&[proven(10.0, 3)], 5 * SECOND)[0].shed > 0);
    worker.now += SECOND;
    worker.meter = worker.policy.regulate(b"BYE", rested_for(SECOND), &worker.meter, worker.now).meter;
    assert_eq!(worker.meet(&[proven(0.5, 0)], 5 * SECOND)[0].lost(), 0);
}

fn rested_for(rested: u64) -> Arrival {
    Arrival { backlog: Backlog { rested, ..Backlog::default() }, ..Arrival::default() }
}

#[test]
fn a_stall_or_a_brief_burst_sheds_no_priority() {
    let fates = Worker::new(POLICY, 2000).meet_after_stall(&[proven(10.0, 0), proven(0.5, 1)], 9 * SECOND, 2 * SECOND);
    assert_eq!(fates[1].shed, 0);
    assert_eq!(Worker::new(POLICY, 2000).meet(&[proven(10.0, 1)], SECOND / 30)[0].lost(), 0);
}

#[test]
fn priority_is_not_shed_where_shedding_saves_no_time() {
    let mut worker = Worker { cost_of_shedding: 1900, reads_datagrams: false, ..Worker::new(POLICY, 2000) };
    assert_eq!(worker.meet(&[proven(2.0, 0), proven(0.1, 1)], 10 * SECOND)[1].lost(), 0);
    let mut worker = Worker { other_work: 20_000, reads_datagrams: false, ..Worker::new(POLICY, 2000) };
    assert_eq!(worker.meet(&[proven(0.2, 1)], 10 * SECOND)[0].lost(), 0);
}

#[test]
fn a_flood_of_one_rank_takes_the_room_of_lower_ranks_and_not_of_higher_ones() {
    let streams = [proven(1.0, 0), proven(0.05, 1), proven(8.0, 2), proven(0.1, 3), proven(0.6, 5)];
    let (fates, used) = Worker::new(POLICY, 2000).settled(&streams);
    assert_eq!([fates[0].waits.len(), fates[1].waits.len(), fates[3].lost(), fates[4].lost()], [0; 4]);
    assert!(used > 0.85, "{used}");
}

#[test]
fn the_rank_that_every_call_is_marked_with_is_shed_as_promptly_as_none() {
    let policy = format!("{POLICY}mark = [{{ methods = ['INVITE'], value = 'ets.4' }}]");
    let fates = Worker::new(&policy, 2000).meet(&[proven(9.8, 1), proven(0.1, 2), doubtful(0.1, 4)], 5 * SECOND);
    assert_eq!([fates[0].dropped, fates[1].lost(), fates[2].lost()], [0; 3]);
}

#[test]
fn unproven_claims_are_shed_by_their_rank_but_never_crowd_out_a_proven_one() {
    let (fates, _) = Worker::new(POLICY, 2000).settled(&[doubtful(9.8, 1), doubtful(0.2, 2)]);
    assert_eq!(fates[1].lost(), 0);
    let (fates, _) = Worker::new(POLICY, 2000).settled(&[doubtful(9.8, 5), proven(0.2, 1)]);
    assert_eq!(fates[1].lost(), 0);
    let (fates, _) = Worker::new(POLICY, 2000).settled(&[doubtful(0.5, 5), proven(0.7, 1)]);
    assert_eq!(fates[1].lost(), 0);
    let (fates, _) = Worker::new(POLICY, 2000).settled(&[doubtful(0.2, 5), proven(9.8, 1)]);
    assert_eq!(fates[0].lost(), 0, "a few of them keep their rank");
}

#[test]
fn the_onset_of_a_flood_of_unproven_claims_costs_no_proven_call() {
    for ordinary_load in [0.5, 2.0] {
        let streams = [doubtful(15.0, 5), proven(0.2, 1), proven(ordinary_load, 0)];
        let fates = Worker::new(POLICY, 10_000).meet(&streams, 3 * SECOND);
        assert_eq!([fates[0].dropped, fates[1].lost()], [0; 2], "beside {ordinary_load} of ordinary calls");
    }
}

#[test]
fn unmarked_requests_fare_as_well_as_ordinary_calls() {
    let policy = format!("{POLICY}mark = [{{ methods = ['INVITE'], value = 'ets.4' }}]");
    let (fates, _) = Worker::new(&policy, 2000).settled(&[proven(1.2, 1), proven(0.2, 0)]);
    assert!(fates[1].waits.len() > fates[1].lost(), "{} were lost", fates[1].lost());
}

#[test]
fn a_worker_that_knows_only_how_long_it_is_busy_hardly_sheds_below_capacity() {
    let fates = Worker { reads_datagrams: false, ..Worker::new(POLICY, 20_000) }.meet(&[proven(0.8, 0)], 600 * SECOND);
    assert!(fates[0].lost() < fates[0].waits.len() / 50, "{} of {}", fates[0].lost(), fates[0].waits.len());
}

#[test]
fn ordinary_calls_give_way_to_unproven_claims_and_come_back_after_them() {
    let policy = format!("{POLICY}mark = [{{ methods = ['INVITE'], value = 'ets.4' }}]");
    let mut worker = Worker::new(&policy, 2000);
    assert_eq!(worker.settled(&[doubtful(0.8, 3), proven(0.4, 1)]).0[0].lost(), 0);
    let (fates, used) = worker.settled(&[doubtful(2.0, 3), proven(8.0, 1)]);
    assert!(fates[1].waits.is_empty() && used > 0.8, "{used}");
    let (fates, used) = worker.settled(&[doubtful(0.2, 2), proven(9.8, 1)]);
    assert!(fates[0].lost() == 0 && used > 0.8, "{used}");
}

#[test]
fn work_under_way_outlasts_new_work_and_endings_are_never_shed() {
    let mut worker = Worker::new(POLICY, 2000);
    worker.meet(&[proven(10.0, 0)], SECOND);
    let is_shed = |method: &str, is_continuing| {
        let arrival =
            Arrival { is_continuing, backlog: Backlog { waited: 50_000, ..Backlog::default() }, ..rested_for(0) };
        worker.policy.regulate(method.as_bytes(), arrival, &worker.meter, worker.now).reply.is_some()
    };
    assert_eq!([is_shed("INVITE", false), is_shed("INVITE", true), is_shed("CANCEL", false)], [true, false, false]);
}

#[test]
fn any_meter_and_any_numbers_give_an_answer_that_a_rest_undoes() {
    let (policy, mut rng) = (Policy::compile(POLICY.as_bytes()).unwrap(), Rng::with_seed(1));
    for _ in 0..100_000 {
        let mut any = || [0, 1, 3, u64::from(u32::MAX), u64::MAX, rng.u64(..)][rng.usize(..6)];
        let meter = Vec::from_iter((0..[0, 3, 15, 15, 20][any() as usize % 5]).map(|_| any() as u32));
        let standing = Standing { rank: any() as u32, possible_rank: any() as u32 };
        let backlog = Backlog { waited: any(), rested: any(), fullness: any() as u32 };
        let meter = policy
            .regulate(b"INVITE", Arrival { standing, is_continuing: true, last_took: any(), backlog }, &meter, any())
            .meter;
        assert_eq!(policy.regulate(b"INVITE", rested_for(SECOND), &meter, any()).reply, None);
    }
}
