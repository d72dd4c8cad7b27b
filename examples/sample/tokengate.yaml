# The key pair was made for these samples, and its private half thrown away.
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
    jwks:
      keys: [{kty: OKP, crv: Ed25519, kid: sample, x: "XHKmzMSAPO9XrbNiftY3Zedhdyo73kNgGezSxPSwREk"}]
routes:
  - {path: /admin/*, scopes: admin}
