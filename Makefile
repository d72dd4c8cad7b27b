# Every target fetches what it lacks into .tools/ or tooling/. Rust, Node.js and Python's
# pip must be installed.

CARGO_TARGET_DIR ?= target
NODE_TEST := node --test --test-reporter=spec --test-concurrency=2
PRETTIER := node_modules/.bin/prettier --config tooling/prettier.json
HASH := \#
SHELL_SCRIPTS = $(shell grep -rlE '^$(HASH)(!.*[ /](ba)?sh$$| shellcheck shell=)' .ci demo scripts tests)

.DEFAULT_GOAL := help
.PHONY: help demo build filter cli image test test-rust test-cli test-e2e test-interop test-deploy test-image \
	lint lint-rust lint-dependencies lint-shell lint-js format bench soak soak-short fuzz \
	node-modules envoy cargo

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

demo: envoy filter ## Run Envoy, a real identity provider and a backend, and take a tour
	@node demo/main.js

build: filter cli ## Build the filter and the command line

filter: cargo node-modules ## Build dist/tokengate.wasm
	scripts/build-filter

# Renamed into place, because a running program's file cannot be written.
cli: cargo ## Build dist/tokengate
	cargo build --release --locked
	@mkdir -p dist
	@cp "$(CARGO_TARGET_DIR)/release/tokengate" dist/tokengate.$$$$ && mv -f dist/tokengate.$$$$ dist/tokengate

image: filter ## Write dist/image, the OCI image that Istio pulls; needs no Docker
	rm -rf dist/image
	node scripts/write-image.js dist/tokengate.wasm dist/image

test: test-rust test-cli test-e2e test-interop test-deploy test-image ## Run all the kinds of test below

test-rust: cargo ## Unit, engine and documentation tests
	cargo test --locked --features internals --all-targets
	cargo test --locked --features internals --doc

test-cli: cli node-modules ## The command line, and the manual against it
	$(NODE_TEST) tests/cli/*.test.js

test-e2e: envoy filter ## The release module in Envoy; ENVOY_VERSION or ENVOY_BIN picks another
	$(NODE_TEST) tests/e2e/*.test.js

test-interop: envoy filter ## The same, with oidc-provider and oauth4webapi
	$(NODE_TEST) tests/interop/*.test.js

test-deploy: envoy build ## Generated and imported configurations and manifests
	$(NODE_TEST) tests/deploy/*.test.js

test-image: image ## The OCI image, read by skopeo
	scripts/check-image dist/tokengate.wasm dist/image

lint: lint-shell lint-js lint-dependencies lint-rust ## Check format, lints, types, licences and duplicate crates

lint-rust: cargo
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --all-targets --features internals -- -D warnings
	cargo clippy --locked -- -D warnings
	cargo clippy --locked --lib --no-default-features --features native -- -D warnings
	scripts/wasm-cargo clippy --locked --lib --no-default-features --features filter -- -D warnings

lint-dependencies: cargo
	scripts/linter cargo-deny --locked check --config tooling/deny.toml licenses bans sources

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

bench: envoy filter ## Measure the cost per request beside Envoy's jwt_authn
	node benches/bench.js

soak: envoy filter ## Send mixed traffic while the provider and the clients misbehave
	node benches/soak.js

soak-short: envoy filter ## The short soak that CI runs
	node benches/soak.js --short

fuzz: cargo ## Fuzz the parsers
	scripts/fuzz

node-modules:
	@scripts/node-modules

envoy:
	@scripts/envoy-path >/dev/null

cargo:
	@command -v cargo >/dev/null || { echo "cargo is missing: install Rust, for example from https://rustup.rs" >&2; exit 1; }
