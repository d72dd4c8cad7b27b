//! The signature algorithms, and sets of them.

/// A SHA-2 hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hash {
    Sha256,
    Sha384,
    Sha512,
}

impl Hash {
    /// The name by which the host knows it.
    pub fn name(self) -> &'static str {
        match self {
            Hash::Sha256 => "sha256",
            Hash::Sha384 => "sha384",
            Hash::Sha512 => "sha512",
        }
    }

    pub fn output_bytes(self) -> usize {
        match self {
            Hash::Sha256 => 32,
            Hash::Sha384 => 48,
            Hash::Sha512 => 64,
        }
    }
}

/// A NIST curve.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Curve {
    P256,
    P384,
    P521,
}

impl Curve {
    pub fn coordinate_bytes(self) -> usize {
        match self {
            Curve::P256 => 32,
            Curve::P384 => 48,
            Curve::P521 => 66,
        }
    }
}

/// A JWS `alg`. There is no value for `none`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// RSASSA-PKCS1-v1_5.
    Rs(Hash),
    /// RSASSA-PSS.
    Ps(Hash),
    /// ECDSA, on the curve that goes with the hash.
    Es(Hash),
    /// Ed25519.
    EdDsa,
    /// HMAC.
    Hs(Hash),
}

const NAMED: [(&str, Algorithm); 14] = [
    ("RS256", Algorithm::Rs(Hash::Sha256)),
    ("RS384", Algorithm::Rs(Hash::Sha384)),
    ("RS512", Algorithm::Rs(Hash::Sha512)),
    ("PS256", Algorithm::Ps(Hash::Sha256)),
    ("PS384", Algorithm::Ps(Hash::Sha384)),
    ("PS512", Algorithm::Ps(Hash::Sha512)),
    ("ES256", Algorithm::Es(Hash::Sha256)),
    ("ES384", Algorithm::Es(Hash::Sha384)),
    ("ES512", Algorithm::Es(Hash::Sha512)),
    ("EdDSA", Algorithm::EdDsa),
    // RFC 9864's name for the same thing.
    ("Ed25519", Algorithm::EdDsa),
    ("HS256", Algorithm::Hs(Hash::Sha256)),
    ("HS384", Algorithm::Hs(Hash::Sha384)),
    ("HS512", Algorithm::Hs(Hash::Sha512)),
];

impl Algorithm {
    /// The algorithm of exactly this name.
    pub fn from_name(name: &str) -> Option<Algorithm> {
        NAMED.iter().find(|(known, _)| *known == name).map(|(_, algorithm)| *algorithm)
    }

    /// Its `alg` value.
    pub fn name(self) -> &'static str {
        NAMED.iter().find(|(_, known)| *known == self).map_or("", |(name, _)| name)
    }

    /// Whether whoever can verify can also sign.
    pub fn is_symmetric(self) -> bool {
        matches!(self, Algorithm::Hs(_))
    }

    fn bit(self) -> u16 {
        1 << match self {
            Algorithm::Rs(hash) => hash as u16,
            Algorithm::Ps(hash) => 3 + hash as u16,
            Algorithm::Es(hash) => 6 + hash as u16,
            Algorithm::EdDsa => 9,
            Algorithm::Hs(hash) => 10 + hash as u16,
        }
    }
}

/// A set of algorithms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Algorithms(u16);

impl Algorithms {
    /// All but HMAC.
    pub const ASYMMETRIC: Algorithms = Algorithms(0x3ff);

    /// Whether the set holds the algorithm.
    pub fn contains(self, algorithm: Algorithm) -> bool {
        self.0 & algorithm.bit() != 0
    }

    /// The members, each once.
    pub fn iter(self) -> impl Iterator<Item = Algorithm> {
        let first_names = NAMED.into_iter().filter(|(name, algorithm)| *name == algorithm.name());
        first_names.map(|(_, algorithm)| algorithm).filter(move |&member| self.contains(member))
    }

    /// The members' names, separated by spaces.
    pub fn names(self) -> String {
        self.iter().map(Algorithm::name).collect::<Vec<_>>().join(" ")
    }
}

impl FromIterator<Algorithm> for Algorithms {
    fn from_iter<I: IntoIterator<Item = Algorithm>>(algorithms: I) -> Algorithms {
        Algorithms(algorithms.into_iter().fold(0, |bits, algorithm| bits | algorithm.bit()))
    }
}
