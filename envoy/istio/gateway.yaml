# Written by `tokengate generate istio`.
# If a discovery document names hosts that are missing here, generate it again
# with --online or --host.
apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: tokengate
  namespace: edge
spec:
  targetRefs:
    - group: gateway.networking.k8s.io
      kind: Gateway
      name: public
  url: oci://registry.example.com/tokengate:0.1.0
  phase: AUTHN
  failStrategy: FAIL_RELOAD
  vmConfig:
    env:
      - name: INTROSPECTION_SECRET
        valueFrom: HOST
  pluginConfig:
    providers:
      - issuer: https://auth.example.com
        audience: https://api.example.com
        introspection:
          client_id: gateway
          client_secret:
            env: INTROSPECTION_SECRET
        cluster:
          "auth.example.com:443": outbound|80||auth.example.com.tokengate.internal
    routes:
      - path: /health
        auth: none
      - path: /orders/*
        methods: GET
        scopes: read:orders
      - path: /orders/*
        scopes: write:orders
---
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: tokengate.auth.example.com
  namespace: edge
spec:
  hosts:
    - auth.example.com.tokengate.internal
  location: MESH_EXTERNAL
  ports:
    - name: http
      number: 80
      protocol: HTTP
      targetPort: 443
  resolution: DNS
  endpoints:
    - address: auth.example.com
  exportTo:
    - '.'
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: tokengate.auth.example.com
  namespace: edge
spec:
  host: auth.example.com.tokengate.internal
  trafficPolicy:
    tls:
      mode: SIMPLE
      sni: auth.example.com
      subjectAltNames:
        - auth.example.com
  exportTo:
    - '.'
