//! The bounds on input and memory that several modules share, with their reasons.
//! `docs/operations.md` lists them for operators.

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// The default `max_token_bytes`. Entra ID tokens with 200 groups reach 11 KB.
pub const DEFAULT_TOKEN_BYTES: usize = 16 * KIB;
/// The most that `max_token_bytes` may be: four times Envoy's default for all headers together.
pub const TOKEN_BYTES: usize = 256 * KIB;
/// A DPoP proof. One with an 8192-bit RSA key and a long URL stays under 8 KB.
pub const PROOF_BYTES: usize = 16 * KIB;
/// Nesting in any JSON or YAML. Real claims go five deep; the readers recurse.
pub const JSON_DEPTH: usize = 64;
/// Values in a token or a provider's response. Each costs 24 bytes, however short its text.
pub const JSON_VALUES: usize = 150_000;
/// A configuration. A thousand tenants, routes and inline keys together stay under 1 MiB.
pub const CONFIG_BYTES: usize = 4 * MIB;
/// A YAML configuration after its aliases are expanded, which could otherwise be exponential.
pub const EXPANDED_CONFIG_BYTES: usize = 16 * MIB;
/// Segments in a route's path. Matching recurses once for each.
pub const ROUTE_SEGMENTS: usize = 64;
/// A path's other readings together. A 5 KB path may mix every odd spelling, and a 60 KB one three.
pub const PATH_READINGS_BYTES: usize = MIB;
/// A provider's response. Entra ID's key set, the largest known, is about 30 KB.
pub const RESPONSE_BYTES: usize = MIB;
/// Keys in a set. Real sets hold fewer than twenty.
pub const KEYS_IN_SET: usize = 1000;
/// RSA modulus sizes. Smaller is breakable, and larger only makes verifying slow.
pub const RSA_BITS: std::ops::RangeInclusive<usize> = 2048..=8192;

/// Requests that a worker holds for one provider and one kind of call: a burst at a key rotation.
pub const WAITING_REQUESTS: usize = 4096;
/// Calls that a worker has open to one endpoint. Eight workers fill Envoy's default circuit breaker.
pub const CALLS_IN_FLIGHT: usize = 128;
/// Calls that wait for a free place among those: a burst of new tokens, but not a flood.
pub const CALLS_QUEUED: usize = 1024;
/// The tokens in that queue together, since made-up tokens can be large.
pub const QUEUED_TOKEN_BYTES: usize = 2 * MIB;

/// A worker's verified tokens: about the default 10,000 at 1 KB each, and half of what a worker may grow.
pub const TOKEN_CACHE_BYTES: usize = 32 * MIB;
/// A worker's introspection and userinfo answers: about 5,000 ordinary ones.
pub const ANSWER_CACHE_BYTES: usize = 8 * MIB;
/// A worker's refused opaque tokens. They are kept apart, so a flood evicts no good answer.
pub const REFUSALS_CACHED: usize = 4096;
/// The most that `dpop.replay_capacity` may be: 600 MB of entries when full, and more with their buckets.
pub const REPLAY_CAPACITY: usize = 50_000_000;
