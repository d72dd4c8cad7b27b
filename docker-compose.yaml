# `docker compose up --build` runs what `make demo` runs, and needs nothing but Docker.
#
# The containers share the provider's network, as those of a Kubernetes pod do. So they reach each
# other at the loopback addresses in envoy/envoy.yaml, and the issuer's URL also works from the host.

x-secret: &secret
  INTROSPECTION_SECRET: ${INTROSPECTION_SECRET:-for-the-demo-only}

x-node: &node
  build: { context: ., dockerfile: demo/Dockerfile, target: services }
  init: true

services:
  provider:
    <<: *node
    command: [provider]
    environment:
      <<: *secret
      PROVIDER_ADDRESS: 0.0.0.0
    ports:
      - 127.0.0.1:9400:9400 # the provider
      - 127.0.0.1:10000:10000 # the gateway

  backend:
    <<: *node
    command: [backend]
    network_mode: service:provider

  gateway:
    build: { context: ., dockerfile: demo/Dockerfile, target: gateway }
    environment: *secret
    network_mode: service:provider
    depends_on: [backend]

  tour:
    <<: *node
    command: [tour]
    network_mode: service:provider
    depends_on: [gateway]
