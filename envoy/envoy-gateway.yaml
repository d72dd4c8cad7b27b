# tokengate on the Envoy Gateway "public". docs/deployment.md says what must be set up first.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata:
  name: tokengate
  namespace: edge
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: Gateway, name: public}
  wasm:
    - name: tokengate
      code:
        type: Image
        image:
          url: registry.example.com/tokengate:0.1.0
      failOpen: false
      env:
        hostKeys: [INTROSPECTION_SECRET]
      config:
        providers:
          - issuer: https://auth.example.com
            audience: https://api.example.com
            # httproute/NAMESPACE/NAME/rule/N of the route below.
            cluster: httproute/edge/tokengate-provider/rule/0
            introspection:
              client_id: gateway
              client_secret: {env: INTROSPECTION_SECRET}
        routes:
          # Or clients could reach the provider through that route.
          - {hosts: provider.tokengate.internal, auth: deny}
          - {path: /health, auth: none}
          - {path: /orders/*, methods: GET, scopes: "read:orders"}
          - {path: /orders/*, scopes: "write:orders"}
---
# Envoy Gateway makes clusters only for routes. This one exists for its cluster.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: tokengate-provider
  namespace: edge
spec:
  parentRefs:
    - name: public
  hostnames: [provider.tokengate.internal]
  rules:
    - backendRefs:
        - {group: gateway.envoyproxy.io, kind: Backend, name: tokengate-provider}
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: Backend
metadata:
  name: tokengate-provider
  namespace: edge
spec:
  endpoints:
    - fqdn: {hostname: auth.example.com, port: 443}
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata:
  name: tokengate-provider
  namespace: edge
spec:
  targetRefs:
    - {group: gateway.envoyproxy.io, kind: Backend, name: tokengate-provider}
  validation:
    hostname: auth.example.com
    wellKnownCACertificates: System
