//! Spending DPoP proofs at the hub, many in one call.

const REQUEST_MAGIC: [u8; 4] = *b"TGP1";
const ANSWER_MAGIC: [u8; 4] = *b"TGS1";

/// Proofs in one call: 28 KB, and about a millisecond of Redis's time.
pub const SPENDS_PER_CALL: usize = 1024;

/// Asks the hub to remember a proof, unless it does already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spend {
    /// A digest of the proof's key and `jti`.
    pub proof: [u8; 16],
    /// Stored with the proof. The same spender gets [`Spent::Now`] again, so that a call whose
    /// answer was lost can be repeated.
    pub spender: [u8; 8],
    /// For how long. It is no point in time, so the hub's clock makes no difference.
    pub keep_seconds: u32,
}

impl Spend {
    /// The three fields, in their order.
    pub const BYTES: usize = 28;
    /// The largest body of a call.
    pub const CALL_BYTES: usize = REQUEST_MAGIC.len() + SPENDS_PER_CALL * Spend::BYTES;

    /// The body of a call: `TGP1`, and the spends.
    pub fn encode_all(spends: &[Spend]) -> Vec<u8> {
        let mut bytes = REQUEST_MAGIC.to_vec();
        for spend in spends {
            bytes.extend(spend.proof);
            bytes.extend(spend.spender);
            bytes.extend(spend.keep_seconds.to_le_bytes());
        }
        bytes
    }

    /// `None` for anything but 1 to [`SPENDS_PER_CALL`] whole spends.
    pub fn decode_all(bytes: &[u8]) -> Option<Vec<Spend>> {
        let (spends, []) = bytes.strip_prefix(&REQUEST_MAGIC)?.as_chunks() else { return None };
        let decode = |bytes: &[u8; Spend::BYTES]| {
            let [proof @ .., a, b, c, d, e, f, g, h, w, x, y, z] = *bytes;
            let keep_seconds = u32::from_le_bytes([w, x, y, z]);
            Spend { proof, spender: [a, b, c, d, e, f, g, h], keep_seconds }
        };
        (1..=SPENDS_PER_CALL).contains(&spends.len()).then(|| spends.iter().map(decode).collect())
    }
}

/// What became of a [`Spend`]. Those of one call count in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spent {
    /// The proof is this spender's.
    Now = 1,
    /// Another has spent it.
    Before = 2,
}

impl Spent {
    /// The body of the answer: `TGS1`, and a number for each spend.
    pub fn encode_all(outcomes: &[Spent]) -> Vec<u8> {
        ANSWER_MAGIC.into_iter().chain(outcomes.iter().map(|&outcome| outcome as u8)).collect()
    }

    /// `None` for anything but `count` outcomes.
    pub fn decode_all(bytes: &[u8], count: usize) -> Option<Vec<Spent>> {
        let outcomes = bytes.strip_prefix(&ANSWER_MAGIC).filter(|rest| rest.len() == count)?;
        let decode =
            |&byte| [Spent::Now, Spent::Before].into_iter().find(|&each| each as u8 == byte);
        outcomes.iter().map(decode).collect()
    }
}
