# The images of docker-compose.yaml. All but `hub` are for the demo only; `make image` writes the
# filter's image for Istio.

FROM node:20.20.2-bookworm-slim AS node

FROM rust:1.95.0-slim-bookworm AS filter
# wasm-opt comes from npm.
COPY --from=node /usr/local/ /usr/local/
RUN rustup target add wasm32-unknown-unknown
WORKDIR /tokengate
COPY . .
RUN scripts/node-modules && scripts/build-filter

FROM rust:1.95.0-slim-bookworm AS command
WORKDIR /tokengate
COPY . .
RUN cargo build --release --locked && install -D target/release/tokengate dist/tokengate

FROM debian:12.12-slim AS hub
COPY --from=command /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=command /tokengate/dist/tokengate /usr/local/bin/
RUN install -d -o 1000 /data
WORKDIR /data
USER 1000
ENTRYPOINT ["tokengate"]

FROM hub AS demo-hub
COPY --chown=1000 envoy/envoy.yaml /tokengate/envoy/
COPY --chown=1000 demo/run-hub /tokengate/demo/
ENTRYPOINT ["/tokengate/demo/run-hub", "/data"]

FROM node AS services
WORKDIR /tokengate
COPY --chown=1000 tooling/.npmrc tooling/package.json tooling/package-lock.json ./
RUN npm ci --omit=dev --no-audit
COPY --chown=1000 envoy/envoy.yaml envoy/
COPY --chown=1000 demo/ demo/
USER 1000
ENTRYPOINT ["node", "demo/service.js"]

FROM envoyproxy/envoy:v1.40.2 AS gateway
WORKDIR /tokengate
COPY --chown=101 envoy/envoy.yaml envoy/
COPY --chown=101 demo/run-envoy demo/
COPY --chown=101 --from=filter /tokengate/dist/tokengate.wasm dist/
USER 101
ENTRYPOINT ["demo/run-envoy", "--container"]
CMD []
