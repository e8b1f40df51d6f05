use super::*;

fn digest(number: u32) -> Digest {
    u128::from(number).to_le_bytes()
}

fn claim(grant: u32, account: u32, request: u32, (calls, requests): (u32, u32)) -> Claim {
    let (account, request) = (digest(grant << 24 | account), digest(request));
    let limit = Count { calls, requests };
    Claim {
        grant: digest(grant),
        account,
        limit,
        request,
        transaction: request,
        source: None,
        repeats_for: 4 * SECOND,
        is_within_call: false,
    }
}

fn take(table: &mut Table, claim: &Claim, now: u64) -> Result<Taken, Refusal> {
    table.take(claim, None, None, now)
}

#[test]
fn no_minute_has_more_than_the_quota_and_a_refused_request_counts_for_nothing() {
    let (mut table, mut times) = (Table::new(Memory::PRIVATE), Vec::new());
    for tick in 0..3000 {
        let now = u64::from(tick) * 130_000;
        times.extend(take(&mut table, &claim(1, 1, tick, (0, 10)), now).map(|_| now));
    }
    assert!(times.windows(11).all(|eleven| eleven[10] - eleven[0] >= 60 * SECOND));
    assert_eq!(times.len(), 70);
}

#[test]
fn a_call_counts_until_its_last_copy_has_ended() {
    let mut table = Table::new(Memory::PRIVATE);
    let [first, retransmission] = [0, SECOND].map(|now| take(&mut table, &claim(1, 1, 1, (1, 0)), now).unwrap());
    let new_transaction = Claim { transaction: digest(9), ..claim(1, 1, 1, (1, 0)) };
    assert_eq!(take(&mut table, &new_transaction, SECOND).err(), Some(Refusal::UsedUp));
    let spiral = take(&mut table, &Claim { source: Some([127, 0, 0, 2].into()), ..new_transaction }, SECOND).unwrap();
    for ticket in [first.ticket, first.ticket, retransmission.ticket, spiral.ticket] {
        assert_eq!(take(&mut table, &claim(1, 1, 2, (1, 0)), 9999 * SECOND).err(), Some(Refusal::UsedUp));
        table.release(ticket.unwrap());
    }
    assert!(table.uses.is_empty() && table.accounts.is_empty() && table.by_request.is_empty());
    assert!(take(&mut table, &claim(1, 1, 2, (1, 0)), 9999 * SECOND).is_ok());
}

#[test]
fn a_request_that_is_sent_again_after_its_call_has_ended_counts_again() {
    let mut table = Table::new(Memory::PRIVATE);
    let first = take(&mut table, &claim(1, 1, 1, (5, 1)), 0).unwrap();
    table.release(first.ticket.unwrap());
    assert_eq!(take(&mut table, &claim(1, 1, 1, (5, 1)), 1).err(), Some(Refusal::UsedUp));
}

#[test]
fn one_ticket_frees_a_call_under_two_grants_and_a_refund_leaves_nothing() {
    let mut table = Table::new(Memory::PRIVATE);
    let first = take(&mut table, &claim(1, 1, 1, (1, 0)), 0).unwrap();
    let second = table.take(&claim(2, 1, 2, (1, 0)), first.ticket, None, 0).unwrap();
    table.release(second.ticket.unwrap());
    let shed = take(&mut table, &claim(1, 1, 3, (1, 1)), 0).unwrap();
    table.refund(&shed);
    assert!(table.uses.is_empty() && table.accounts.is_empty() && table.tickets.is_empty());
}

#[test]
fn a_flood_of_identities_frees_no_quota_and_leaves_room_for_other_grants() {
    let mut table = Table::new(Memory::PRIVATE);
    take(&mut table, &claim(1, 0, 0, (0, 1)), 0).unwrap();
    let counted = (1..200_000).filter(|thief| take(&mut table, &claim(1, *thief, *thief, (0, 1)), SECOND).is_ok());
    assert_eq!(counted.count() + 1, MOST_USES / 2);
    assert_eq!(take(&mut table, &claim(1, 0, 300_000, (0, 1)), 59 * SECOND).err(), Some(Refusal::UsedUp));
    assert_eq!(take(&mut table, &claim(1, 300_000, 300_000, (0, 1)), 59 * SECOND).err(), Some(Refusal::Full));
    assert!(take(&mut table, &claim(2, 0, 300_001, (0, 1)), 59 * SECOND).is_ok());
    assert!(take(&mut table, &claim(1, 300_000, 300_002, (0, 1)), 62 * SECOND).is_ok());
    assert_eq!(table.uses.len(), 2);
}

#[test]
fn a_copy_waits_for_the_same_answer_of_the_store() {
    let mut table = Table::new(Memory::PRIVATE);
    let [first, copy] = [(); 2].map(|()| table.take(&claim(1, 1, 1, (1, 0)), None, Some(true), 0).unwrap());
    assert_eq!([table.elsewhere(&first), table.elsewhere(&copy)], [None; 2]);
    let (tallies, first_unheard) = table.take_unwritten(8, 0);
    let elsewhere = Count { calls: 1, requests: 0 };
    table.note_written(&tallies[0].0, first_unheard, elsewhere);
    table.refund(&first);
    assert_eq!(table.elsewhere(&copy), Some(elsewhere));
}

#[test]
fn a_request_is_no_copy_of_one_that_is_answered_or_has_come_back_twice() {
    for (is_answered, copies) in [(false, 2), (true, 0)] {
        let mut table = Table::new(Memory::PRIVATE);
        let first = take(&mut table, &claim(1, 1, 1, (1, 0)), 0).unwrap();
        if is_answered {
            table.close(first.ticket.unwrap());
        }
        let from =
            |host| Claim { transaction: digest(9), source: Some([127, 0, 0, host].into()), ..claim(1, 1, 1, (1, 0)) };
        assert_eq!((2..9).filter(|host| take(&mut table, &from(*host), 0).is_ok()).count(), copies);
    }
}

#[test]
fn a_raised_call_counts_once_however_often_it_says_so() {
    let (mut table, raise) =
        (Table::new(Memory::PRIVATE), |call| Claim { is_within_call: true, ..claim(1, 1, call, (1, 0)) });
    let first = take(&mut table, &raise(1), 0).unwrap();
    assert!((1..999).all(|second| take(&mut table, &raise(1), second * SECOND).unwrap().ticket.is_none()));
    assert_eq!(take(&mut table, &raise(2), 999 * SECOND).err(), Some(Refusal::UsedUp));
    table.release(first.ticket.unwrap());
    assert!(take(&mut table, &raise(2), 999 * SECOND).is_ok());
}
