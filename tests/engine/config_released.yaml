# Every configuration in the manual and examples of commit 2e173ba, the first release. Never edit one.
--- # docs/configuration.md
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
    cluster: idp
--- # docs/configuration.md
providers:
  - preset: keycloak
    issuer: https://sso.example.com/realms/shop
    audience: catalogue
    cluster: sso
routes:
  - {path: [/healthz, /assets/*], auth: none}
  - {path: /products/*, methods: GET, auth: optional}
  - {path: /products/*, scopes: "products:write"}
  - {path: "/customers/{id}/*", claims: {sub: {equals_param: id}}}
  - {path: /admin/*, claims: {realm_access.roles: admin}, max_age_seconds: 900}
forward:
  claims: {x-email: email, x-roles: realm_access.roles}
--- # docs/configuration.md
providers:
  - {id: acme, issuer: "https://login.acme.example", audience: portal}
  - {id: shared, issuer: "https://id.example.com", audience: portal, tenant_claims: [org_id, tenant_id]}
tenants:
  from: {subdomain_of: portal.example.com}
  providers: {acme: acme, initech: shared, hooli: shared}
  match_claim: true
--- # docs/configuration.md
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
    introspection: {client_id: gateway, client_secret: {env: INTROSPECTION_SECRET}}
routes:
  - {path: /payments/*, introspect: true}
--- # docs/configuration.md
providers:
  - {issuer: "https://auth.example.com", audience: "https://api.example.com"}
public_urls: https://api.example.com
dpop:
  nonce: {secret: {env: DPOP_NONCE_SECRET}}
routes:
  - {path: /transfers/*, require_binding: dpop}
--- # docs/configuration.md
providers:
  - {issuer: "https://auth.example.com", audience: "https://api.example.com/mcp"}
resource_metadata:
  - {resource: "https://api.example.com/mcp", name: Example tools, scopes: ["tools:call"]}
routes:
  - {path: /mcp/*, scopes: "tools:call"}
--- # docs/deployment.md
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
routes:
  - {path: /health, auth: none}
--- # docs/deployment.md
mode: shadow
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
--- # docs/providers.md
providers:
  - issuer: https://id.example.com
    audience: https://api.example.com
    rfc9068: true
--- # docs/providers.md
providers:
  - preset: keycloak
    issuer: https://sso.example.com/realms/shop
    audience: orders
routes:
  - {path: /admin/*, claims: {realm_access.roles: admin}}
  - {path: /refunds/*, claims: {resource_access.orders.roles: refund}}
--- # docs/providers.md
providers:
  - preset: entra
    issuer: "https://login.microsoftonline.com/{tenantid}/v2.0"
    tenant_ids: [11111111-1111-1111-1111-111111111111]
    audience: 22222222-2222-2222-2222-222222222222
routes:
  - {path: /reports/*, scopes: Reports.Read}
  - {path: /jobs/*, claims: {roles: Jobs.Run}}
--- # docs/providers.md
providers:
  - preset: auth0
    issuer: https://example.eu.auth0.com/
    audience: https://api.example.com
    userinfo: {}
routes:
  - {path: /me, userinfo: true}
  - {path: /invoices/*, permissions: "read:invoices"}
forward:
  claims: {x-plan: "https://example.com/plan"}
--- # docs/providers.md
providers:
  - preset: okta
    issuer: https://example.okta.com/oauth2/default
    audience: api://default
--- # docs/providers.md
providers:
  - preset: cognito
    issuer: https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example
    client_ids: [exampleappclientid]
routes:
  - {path: /orders/*, scopes: orders/read}
  - {path: /admin/*, claims: {"cognito:groups": admins}}
--- # docs/providers.md
providers:
  - preset: supertokens
    issuer: https://api.example.com/auth
    jwks_uri: https://api.example.com/auth/jwt/jwks.json
    audience: https://api.example.com
    introspection:
      endpoint: http://supertokens.auth.svc.cluster.local:3567/recipe/oauth/introspect
      auth: api_key
      client_secret: {env: SUPERTOKENS_API_KEY}
routes:
  - {path: /auth/*, auth: none}
  - {path: /billing/*, introspect: true}
--- # docs/providers.md
providers:
  - preset: faable
    issuer: https://login.example.com
    audience: https://api.example.com
routes:
  - {path: /profile, claims: {sub: {prefix: user_}}}
  - {path: /orders/*, permissions: "read:orders"}
--- # docs/providers.md
providers:
  - preset: authrim
    issuer: https://auth.example.com
    audience: https://api.example.com
routes:
  - {path: /admin/*, claims: {authrim_roles: admin}}
responses:
  jwks_unavailable: {status: 500}
--- # docs/providers.md
providers:
  - {issuer: "https://auth.example.com", audience: "https://api.example.com"}
responses:
  invalid_audience: {status: 403}
  missing_required_claim: {status: 403}
--- # docs/providers.md
providers:
  - issuer: ["https://accounts.google.com", accounts.google.com]
    audience: example.apps.googleusercontent.com
routes:
  - token_kind: id
    audience: example.apps.googleusercontent.com
    claims: {hd: example.com, email_verified: true}
--- # docs/providers.md
providers:
  - issuer: https://oidc.cluster.example.com
    audience: orders
    claims: {/kubernetes.io/namespace: {any_of: [shop, billing]}}
forward:
  claims: {x-service-account: /kubernetes.io/serviceaccount/name}
--- # envoy/envoy.yaml
providers:
  - id: demo
    issuer: http://127.0.0.1:9400
    audience: https://api.example.com
    cluster: provider
    introspection:
      client_id: gateway
      client_secret: {env: INTROSPECTION_SECRET}
routes:
  - {path: /health, auth: none}
  - {path: /orders/*, methods: GET, scopes: "read:orders"}
  - {path: /orders/*, scopes: "write:orders"}
  - {path: /payments/*, require_binding: dpop}
  # Use opaque tokens here: the demo's provider introspects no JWT.
  - {path: /account/*, introspect: true}
--- # envoy/istio/waypoint.yaml
{"providers":[{"issuer":"https://auth.example.com","audience":"https://api.example.com","introspection":{"client_id":"gateway","client_secret":{"env":"INTROSPECTION_SECRET"}},"cluster":{"auth.example.com:443":"outbound|20443||auth.example.com"}}],"routes":[{"path":"/health","auth":"none"},{"path":"/orders/*","methods":"GET","scopes":"read:orders"},{"path":"/orders/*","scopes":"write:orders"}]}
--- # envoy/istio/tokengate.yaml
# The configuration from which sidecar.yaml, gateway.yaml and waypoint.yaml are generated.
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
    introspection:
      client_id: gateway
      client_secret: {env: INTROSPECTION_SECRET}
routes:
  - {path: /health, auth: none}
  - {path: /orders/*, methods: GET, scopes: "read:orders"}
  - {path: /orders/*, scopes: "write:orders"}
--- # examples/sample/tokengate.yaml
# The key pair was made for these samples, and its private half thrown away.
providers:
  - issuer: https://auth.example.com
    audience: https://api.example.com
    jwks:
      keys: [{kty: OKP, crv: Ed25519, kid: sample, x: "XHKmzMSAPO9XrbNiftY3Zedhdyo73kNgGezSxPSwREk"}]
routes:
  - {path: /admin/*, scopes: admin}
