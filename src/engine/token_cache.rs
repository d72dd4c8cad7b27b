//! One worker's verified JWTs. It holds proof of their origin, never a verdict.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use crate::cache::Cache;
use crate::jose::Algorithm;
use crate::limits;
use crate::reply::Principal;

/// The end of a token is signature, which tells tokens apart as well as the whole would.
const HASHED_TAIL_BYTES: usize = 48;

type TokenText = Box<[u8]>;

pub struct Verified {
    pub principal: Arc<Principal>,
    /// Every provider that stands for its issuer, in the order in which they are chosen.
    pub providers: Vec<usize>,
    pub algorithm: Algorithm,
    /// Of the key set that verified it. With any other set it is verified again.
    pub revision: u64,
}

pub struct TokenCache {
    cache: Option<Cache<u64, (TokenText, Verified)>>,
    hasher: FixedState,
}

impl TokenCache {
    pub fn new(capacity: usize, seed: u64) -> TokenCache {
        let cache = (capacity > 0).then(|| Cache::new(capacity, limits::TOKEN_CACHE_BYTES, seed));
        TokenCache { cache, hasher: FixedState::with_seed(seed) }
    }

    pub fn get(&mut self, token: &[u8]) -> Option<&Verified> {
        let key = self.key(token);
        let (known, verified) = self.cache.as_mut()?.get(&key)?;
        is_same_token(known, token).then_some(verified)
    }

    pub fn insert(&mut self, token: &[u8], verified: Verified) {
        let key = self.key(token);
        if let Some(cache) = &mut self.cache {
            let bytes = token.len()
                + verified.principal.heap_bytes()
                + size_of_val(verified.providers.as_slice());
            cache.insert(key, (token.into(), verified), bytes);
        }
    }

    fn key(&self, token: &[u8]) -> u64 {
        self.hasher.hash_one(token.rchunks(HASHED_TAIL_BYTES).next())
    }
}

/// Looks at whole words, with no early exit before the last few bytes. `constant_time_eq` hides each
/// step from the compiler, and took half of a repeated token's time in the module.
fn is_same_token(known: &[u8], token: &[u8]) -> bool {
    let ((known_words, known_rest), (words, rest)) = (known.as_chunks(), token.as_chunks());
    let differ = |(a, b): (&[u8; 16], &[u8; 16])| u128::from_ne_bytes(*a) ^ u128::from_ne_bytes(*b);
    let differences = known_words.iter().zip(words).map(differ).fold(0, |all, each| all | each);
    known.len() == token.len() && std::hint::black_box(differences) == 0 && known_rest == rest
}
