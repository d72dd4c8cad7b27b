# `docker compose up --build` runs what `make demo` runs, and needs nothing but Docker.
#
# The containers share the provider's network, as those of a Kubernetes pod do. So they reach each
# other at the loopback addresses in envoy/envoy.yaml, and the issuer's URL also works from the host.

x-secrets: &secrets
  INTROSPECTION_SECRET: ${INTROSPECTION_SECRET:-for-the-demo-only}
  TOKENGATE_HUB_SECRET: ${TOKENGATE_HUB_SECRET:-for-the-demo-gateways-only}

x-node: &node
  build: { context: ., dockerfile: demo/Dockerfile, target: services }
  init: true

x-gateway: &gateway
  build: { context: ., dockerfile: demo/Dockerfile, target: gateway }
  environment: *secrets
  network_mode: service:provider
  depends_on: [backend, hub]

services:
  provider:
    <<: *node
    command: [provider]
    environment:
      <<: *secrets
      PROVIDER_ADDRESS: 0.0.0.0
    ports:
      - 127.0.0.1:9400:9400 # the provider
      - 127.0.0.1:10000:10000 # the gateway
      - 127.0.0.1:10001:10001 # the second gateway

  backend:
    <<: *node
    command: [backend]
    network_mode: service:provider

  # docker compose exec hub tokengate revoke /data/tokengate.yaml --client shop
  hub:
    build: { context: ., dockerfile: demo/Dockerfile, target: demo-hub }
    environment:
      <<: *secrets
      TOKENGATE_ADMIN_SECRET: ${TOKENGATE_ADMIN_SECRET:-for-the-demo-operator-only}
    volumes: [revocations:/data]
    network_mode: service:provider

  gateway: *gateway

  second-gateway:
    <<: *gateway
    command: [--second]

  tour:
    <<: *node
    command: [tour]
    network_mode: service:provider
    depends_on: [gateway, second-gateway]

volumes:
  revocations:
