# A second lock, beside sidecar.yaml: only the shop's own client may call /admin.
# tokengate runs before ALLOW and DENY policies, not CUSTOM ones.
# It removes a client's copy of the header, but only while it is applied.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: orders-admin
  namespace: shop
spec:
  selector:
    matchLabels:
      app: orders
  action: DENY
  rules:
    - to:
        - operation:
            # Without a port, a DENY on HTTP fields would also refuse all plain TCP.
            ports: ["8080"]
            paths: [/admin, /admin/*]
      when:
        - key: request.headers[x-auth-client-id]
          notValues: [shop]
