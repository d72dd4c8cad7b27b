//! The replay record by itself, at rates that signing could not keep up with.

use std::thread;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::json;
use tokengate::Code;
use tokengate::internals::{Config, MemoryStore, Proof, ReplayRecord, Time};

use crate::support::*;

/// A proof with the default age of a minute, made this many milliseconds after the start.
fn proof(number: u64, made_at: u64) -> Proof {
    let id = digest(&SHA256, &number.to_le_bytes()).as_ref().try_into().unwrap();
    let issued_at = (START + made_at / SECOND) as f64;
    let holders = [format!("key {number}"), format!("subject {number}")];
    Proof { id, issued_at, expires_at: issued_at + 60.0, holders }
}

fn at(milliseconds: u64) -> Time {
    Time(START * SECOND + milliseconds)
}

#[test]
fn the_default_capacity_takes_5000_proofs_a_second_for_two_windows() {
    let config = json!({"providers": provider(json!({}))}).to_string();
    let capacity = Config::load(config.as_bytes(), &|_| None).unwrap().dpop.replay_capacity;
    let (record, store) =
        (ReplayRecord::new(capacity, Duration::from_secs(60)), MemoryStore::default());
    let made_at = |number| number / 5;
    for number in 0..5000 * 125 {
        let use_up =
            |other| record.use_up(&proof(other, made_at(other)), &store, at(made_at(number)));
        assert_eq!(use_up(number), Ok(()), "proof {number}");
        if number % 100 == 0 {
            let a_window_ago = number.saturating_sub(5000 * 60);
            assert_eq!(use_up(a_window_ago), Err(Code::DpopReplay), "proof {a_window_ago}");
        }
    }
}

#[test]
fn a_record_holds_its_capacity_and_forgets_nothing_when_overfilled() {
    for capacity in [1, 1024, 1025, 20_000] {
        let (record, store) =
            (ReplayRecord::new(capacity, Duration::from_secs(60)), MemoryStore::default());
        let offer_all = || -> Vec<_> {
            (0..2 * capacity as u64)
                .map(|number| record.use_up(&proof(number, 0), &store, at(0)))
                .collect()
        };
        let (first, second) = (offer_all(), offer_all());
        assert!(first[..capacity].iter().all(Result::is_ok), "{capacity}");
        assert_eq!(first.last(), Some(&Err(Code::Overloaded)), "{capacity}");
        let expected: Vec<_> =
            first.iter().map(|outcome| outcome.and(Err(Code::DpopReplay))).collect();
        assert_eq!(second, expected);
    }
}

#[test]
fn threads_that_race_for_the_same_proofs_use_each_once() {
    let (record, store) =
        (ReplayRecord::new(5000, Duration::from_secs(60)), MemoryStore::default());
    let race = || {
        (0..4000).filter(|&number| record.use_up(&proof(number, 0), &store, at(0)).is_ok()).count()
    };
    let used: usize = thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(race)).into_iter().map(|racer| racer.join().unwrap()).sum()
    });
    assert_eq!(used, 4000);
}

#[test]
fn neither_one_key_nor_one_subject_uses_the_record_up() {
    for (capacity, holder) in [(200, 0), (200, 1), (20_000, 0), (20_000, 1)] {
        let (record, store) =
            (ReplayRecord::new(capacity, Duration::from_secs(60)), MemoryStore::default());
        let is_taken = |number: &u64| {
            let mut greedy = proof(*number, 0);
            greedy.holders[holder] = "greedy".to_owned();
            record.use_up(&greedy, &store, at(0)).is_ok()
        };
        let taken = (0..2 * capacity as u64).filter(is_taken).count();
        assert!((capacity * 3 / 4..capacity * 4 / 5).contains(&taken), "{taken} of {capacity}");
        for number in 0..capacity as u64 / 5 {
            assert_eq!(record.use_up(&proof(1 << 32 | number, 0), &store, at(0)), Ok(()));
        }
    }
}
