# What version 0.1.0 wrote for a sidecar, with a ServiceEntry for the provider's real name.
apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: tokengate
  namespace: shop
spec:
  selector:
    matchLabels:
      app: orders
  match:
    - mode: SERVER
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
          "auth.example.com:443": outbound|20443||auth.example.com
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
  namespace: shop
spec:
  hosts:
    - auth.example.com
  location: MESH_EXTERNAL
  ports:
    - name: http-20443
      number: 20443
      protocol: HTTP
      targetPort: 443
  resolution: DNS
  exportTo:
    - '.'
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: tokengate.auth.example.com
  namespace: shop
spec:
  host: auth.example.com
  trafficPolicy:
    portLevelSettings:
      - port:
          number: 20443
        tls:
          mode: SIMPLE
          sni: auth.example.com
          subjectAltNames:
            - auth.example.com
  exportTo:
    - '.'
