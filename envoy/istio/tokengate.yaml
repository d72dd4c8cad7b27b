# The configuration from which sidecar.yaml, gateway.yaml, waypoint.yaml and ../envoy-gateway.yaml are generated.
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
