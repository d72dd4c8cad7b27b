use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::fleet::protocol::{Kind, Source};
use crate::memory_store::MemoryStore;

fn entry(id: u32, kept_until: u32) -> Entry {
    let digest = Digest::of("issuer", Kind::Jti, &id.to_string());
    Entry { digest, at: 1, kept_until, source: Source::Command }
}

/// Gives the number of steps.
fn apply(list: &List, store: &MemoryStore, mut update: Update, now: Time) -> usize {
    let step = || (!update.is_done()).then(|| list.advance(store, &mut update, now));
    std::iter::from_fn(step).inspect(|outcome| assert!(outcome.is_ok())).count()
}

#[test]
fn a_large_page_goes_in_steps_and_its_memory_comes_back() {
    let (list, store) = (List::new("list".to_owned()), MemoryStore::default());
    let entries: Vec<Entry> = (0..20_000).map(|id| entry(id, 100 + id % 2)).collect();
    let bytes = || -> usize {
        (0..BUCKETS).filter_map(|bucket| store.read(&list.key(bucket))).map(|(b, _)| b.len()).sum()
    };
    assert!(apply(&list, &store, Update::new(entries.clone(), Vec::new()), Time(0)) > 1);
    assert!(entries.iter().all(|each| list.find(&store, each.digest, Time(0)) == Some(*each)));
    assert!(bytes() > 20_000 * Entry::BYTES);

    for (now, left) in [(100_999, 20_000), (101_000, 10_000), (102_000, 0)] {
        apply(&list, &store, Update::new(Vec::new(), (0..BUCKETS).collect()), Time(now));
        assert_eq!(list.index(&store).entries(), left);
    }
    assert_eq!(bytes(), 0);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(13), failure_persistence: None, cases: 64, ..Default::default() })]

    /// Few digests in two buckets, so that they meet.
    #[test]
    fn holds_what_a_map_would(
        pages in prop::collection::vec(prop::collection::vec((0..12u8, 0..2u8, 0..9u32, 0..12u32), 0..12), 1..10),
    ) {
        let (list, store) = (List::new("list".to_owned()), MemoryStore::default());
        let mut model: BTreeMap<Digest, (u32, u32)> = BTreeMap::new();
        for (second, page) in (0..).zip(pages) {
            let now = Time(u64::from(second) * 1000);
            let entries: Vec<Entry> = page.into_iter().map(|(id, bucket, at, kept_until)| {
                let digest = Digest([id, 0, 0, 0, 0, 0, 0, 0, 0, 0, bucket, 0]);
                Entry { digest, at, kept_until, source: Source::Event }
            }).collect();
            let before = list.index(&store).generation();
            apply(&list, &store, Update::new(entries.clone(), vec![0, 1]), now);

            let index = list.index(&store);
            model.retain(|_, (_, kept_until)| *kept_until >= second);
            for Entry { digest, at, kept_until, .. } in entries {
                prop_assert!(index.changed_in(digest) > before);
                if kept_until >= second {
                    let known = model.entry(digest).or_default();
                    *known = (known.0.max(at), known.1.max(kept_until));
                }
            }
            prop_assert_eq!(index.entries(), model.len() as u64);
            for (&digest, &times) in &model {
                let found = list.find(&store, digest, now);
                prop_assert_eq!(found.map(|entry| (entry.at, entry.kept_until)), Some(times));
            }
        }
    }
}
