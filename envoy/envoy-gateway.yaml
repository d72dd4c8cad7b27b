# Written by `tokengate generate envoy-gateway`.
# If a discovery document names hosts that are missing here, generate it again
# with --online or --host.
#
# Backends need extensionApis.enableBackend in Envoy Gateway's own configuration.
# Another EnvoyExtensionPolicy on a route or listener switches this one off there, unless it sets
# mergeType or repeats the wasm entry.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata:
  name: tokengate
  namespace: edge
spec:
  targetRefs:
    - group: gateway.networking.k8s.io
      kind: Gateway
      name: public
  wasm:
    - name: tokengate
      code:
        type: Image
        image:
          url: registry.example.com/tokengate:0.1.0
      failOpen: false
      env:
        hostKeys:
          - INTROSPECTION_SECRET
      config:
        providers:
          - issuer: https://auth.example.com
            audience: https://api.example.com
            introspection:
              client_id: gateway
              client_secret:
                env: INTROSPECTION_SECRET
            cluster:
              "auth.example.com:443": httproute/edge/tokengate.auth.example.com/rule/0
        routes:
          - path: /health
            auth: none
          - path: /orders/*
            methods: GET
            scopes: read:orders
          - path: /orders/*
            scopes: write:orders
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: tokengate.auth.example.com
  namespace: edge
spec:
  parentRefs:
    - name: public
  rules:
    - matches:
        - path:
            type: Exact
            value: /tokengate.auth.example.com
          headers:
            - type: RegularExpression
              name: x-matches-nothing
              value: "[^\\s\\S]"
      backendRefs:
        - group: gateway.envoyproxy.io
          kind: Backend
          name: tokengate.auth.example.com
---
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: Backend
metadata:
  name: tokengate.auth.example.com
  namespace: edge
spec:
  endpoints:
    - fqdn:
        hostname: auth.example.com
        port: 443
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata:
  name: tokengate.auth.example.com
  namespace: edge
spec:
  targetRefs:
    - group: gateway.envoyproxy.io
      kind: Backend
      name: tokengate.auth.example.com
  validation:
    hostname: auth.example.com
    wellKnownCACertificates: System
