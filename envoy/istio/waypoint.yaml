# Written by `tokengate generate istio`.
# If a discovery document names hosts that are missing here, generate it again
# with --online or --host.
#
# A waypoint guards only what is sent through it. These go round it:
# - an ingress gateway, unless the Service or its namespace has the label
#   istio.io/ingress-use-waypoint: "true"
# - calls to a pod's address, or to a Service without the label istio.io/use-waypoint
# - callers outside the mesh
# --only-via-waypoint KEY=VALUE adds an AuthorizationPolicy that refuses those at the pods.
# It does not close a port that is declared as TCP or TLS, or another Service for the same pods
# that the plugin does not target: the waypoint passes both unchecked.
apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: tokengate
  namespace: shop
spec:
  targetRefs:
    - group: ""
      kind: Service
      name: orders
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
  namespace: shop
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
  namespace: shop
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
---
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: tokengate.providers
  namespace: shop
  labels:
    istio.io/use-waypoint: waypoint
spec:
  hosts:
    - providers.tokengate.internal
  ports:
    - name: http
      number: 80
      protocol: HTTP
  resolution: DNS
  exportTo:
    - '.'
---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata:
  name: tokengate.providers
  namespace: shop
spec:
  hosts:
    - providers.tokengate.internal
  http:
    - fault:
        abort:
          httpStatus: 403
          percentage:
            value: 100
      route:
        - destination:
            host: auth.example.com.tokengate.internal
            port:
              number: 80
          weight: 1
  exportTo:
    - '.'
---
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: tokengate.only-via-waypoint-1
  namespace: shop
spec:
  selector:
    matchLabels:
      app: orders
  action: DENY
  rules:
    - from:
        - source:
            notPrincipals:
              - cluster.local/ns/shop/sa/waypoint
