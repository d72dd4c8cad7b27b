//! A request to `https://api.example`.

#[derive(Clone, Debug)]
pub struct Get(pub Vec<(String, String)>);

impl Get {
    pub fn anonymous() -> Get {
        let pseudo = [
            (":path", "/"),
            (":method", "GET"),
            (":scheme", "https"),
            (":authority", "api.example"),
        ];
        Get(pseudo.map(|(name, value)| (name.to_owned(), value.to_owned())).into())
    }

    pub fn bearer(token: &str) -> Get {
        Get::anonymous().header("authorization", &format!("Bearer {token}"))
    }

    pub fn dpop(token: &str, proof: &str) -> Get {
        Get::anonymous().header("authorization", &format!("DPoP {token}")).header("dpop", proof)
    }

    /// With this path and query.
    pub fn to(mut self, target: &str) -> Get {
        self.0[0].1 = target.to_owned();
        self
    }

    pub fn header(mut self, name: &str, value: &str) -> Get {
        self.0.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn headers(&self) -> Vec<(&[u8], &[u8])> {
        self.0.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect()
    }
}
