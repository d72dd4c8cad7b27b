# Every target fetches what it lacks into .tools/ or tooling/. Rust, Node.js and Python's
# pip must be installed.

CARGO_TARGET_DIR ?= target
NODE_TEST := node --test --test-reporter=spec --test-concurrency=2
PRETTIER := node_modules/.bin/prettier --config tooling/prettier.json
# The module under test: TOKENGATE_DRIVER=native picks the native one.
MODULES := filter $(filter native,$(TOKENGATE_DRIVER))
HASH := \#
SHELL_SCRIPTS = $(shell grep -rlE '^$(HASH)(!.*[ /](ba)?sh$$| shellcheck shell=)' .ci demo scripts tests)

.DEFAULT_GOAL := help
.PHONY: help demo build filter native cli image test test-rust test-cli test-hub test-e2e test-interop \
	test-native test-upgrade test-deploy test-image test-peers lint lint-rust lint-dependencies lint-shell \
	lint-js format bench bench-fleet soak soak-fleet soak-short fuzz node-modules envoy cargo

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

demo: envoy filter cli ## Run two Envoys, the hub, a real identity provider and a backend, and take a tour
	@node demo/main.js

build: filter cli $(if $(filter Linux,$(shell uname -s)),native) ## Build both modules and the command line

filter: cargo node-modules ## Build dist/tokengate.wasm
	scripts/build-filter

native: cargo ## Build dist/libtokengate.so
	scripts/build-native

# Renamed into place, because a running program's file cannot be written.
cli: cargo ## Build dist/tokengate
	cargo build --release --locked
	@mkdir -p dist
	@cp "$(CARGO_TARGET_DIR)/release/tokengate" dist/tokengate.$$$$ && mv -f dist/tokengate.$$$$ dist/tokengate

image: filter ## Write dist/image, the OCI image that Istio pulls; needs no Docker
	rm -rf dist/image
	node scripts/write-image.js dist/tokengate.wasm dist/image

test: test-rust test-cli test-hub test-e2e test-interop test-native test-upgrade test-deploy test-image ## Run the tests below, all but test-peers

test-rust: cargo ## Unit, engine and documentation tests
	cargo test --locked --features internals --all-targets
	cargo test --locked --features internals --doc

test-cli: cli node-modules ## The command line, and the manual against it
	$(NODE_TEST) tests/cli/*.test.js

test-hub: cli node-modules ## The hub, on a file and on a real Valkey
	$(NODE_TEST) tests/hub/*.test.js

test-e2e: envoy cli $(MODULES) ## The release module in Envoy; see ENVOY_VERSION, ENVOY_BIN and TOKENGATE_DRIVER
	$(NODE_TEST) tests/e2e/*.test.js

test-interop: envoy $(MODULES) ## The same, with oidc-provider and oauth4webapi
	$(NODE_TEST) tests/interop/*.test.js

test-native: envoy filter native ## What only the native module has
	scripts/build-native test
	$(NODE_TEST) tests/native/*.test.js

test-upgrade: envoy filter ## A reload from the last release's module and back
	$(NODE_TEST) tests/upgrade/*.test.js

test-deploy: envoy build ## Generated and imported configurations and manifests
	$(NODE_TEST) tests/deploy/*.test.js

test-image: image ## The OCI image, read by skopeo
	scripts/check-image dist/tokengate.wasm dist/image

test-peers: envoy build ## Real Istio, Kubernetes, Keycloak, Hydra, clients and Prometheus; needs Go, Java and Maven
	$(NODE_TEST) tests/peers/*.test.js

lint: lint-shell lint-js lint-dependencies lint-rust ## Check format, lints, types, licences and duplicate crates

lint-rust: cargo
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --all-targets --features internals -- -D warnings
	cargo clippy --locked -- -D warnings
	cargo clippy --locked --lib --no-default-features --features native -- -D warnings
	cargo clippy --locked --lib --no-default-features --features dynamic-module -- -D warnings
	scripts/wasm-cargo clippy --locked --lib --no-default-features --features filter -- -D warnings

lint-dependencies: cargo
	scripts/linter cargo-deny --locked --config tooling/deny.toml check licenses bans sources

lint-shell:
	scripts/linter shellcheck --rcfile tooling/shellcheckrc $(SHELL_SCRIPTS)

lint-js: node-modules
	$(PRETTIER) --check "**/*.js"
	node_modules/.bin/eslint --config tooling/eslint.config.js --max-warnings 0
	node_modules/.bin/tsc --project tooling

format: cargo node-modules ## Format the Rust and JavaScript
	cargo fmt --all
	cargo fmt --manifest-path fuzz/Cargo.toml
	$(PRETTIER) --write --list-different "**/*.js"

bench: envoy build ## Measure the cost per request beside Envoy's jwt_authn, then the fleet
	node benches/bench.js
	node benches/fleet/bench.js

bench-fleet: envoy filter cli ## Measure only the hub and the gateways that follow it
	node benches/fleet/bench.js

soak: envoy cli $(MODULES) ## Send mixed traffic while the provider and the clients misbehave, then soak the fleet
	node benches/soak.js
	node benches/fleet/soak.js

soak-fleet: envoy cli $(MODULES) ## Only revoke while hubs, Valkey and the network fail
	node benches/fleet/soak.js

soak-short: envoy cli $(MODULES) ## The short soaks that CI runs
	node benches/soak.js --short
	node benches/fleet/soak.js --short

fuzz: cargo ## Fuzz the parsers
	scripts/fuzz

node-modules:
	@scripts/node-modules

envoy:
	@scripts/envoy-path >/dev/null

cargo:
	@command -v cargo >/dev/null || { echo "cargo is missing: install Rust, for example from https://rustup.rs" >&2; exit 1; }
