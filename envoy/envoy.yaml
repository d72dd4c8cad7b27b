# The gateway of `make demo` and of Docker Compose. Start Envoy from the project's root.
# The demo's provider, backend and hub read their ports and settings from this file.
# For a gateway of your own, `tokengate generate envoy` writes one with TLS to the provider.
static_resources:
  listeners:
    - name: gateway
      address:
        socket_address:
          address: 127.0.0.1 # every interface in a container
          port_value: 10000
      # Or a second Envoy would share the port without a word.
      enable_reuse_port: false
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gateway
                http_filters:
                  - name: tokengate
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: tokengate
                        failure_policy: FAIL_RELOAD
                        vm_config:
                          runtime: envoy.wasm.runtime.v8
                          code: { local: { filename: dist/tokengate.wasm } }
                          environment_variables: { host_env_keys: [INTROSPECTION_SECRET, TOKENGATE_HUB_SECRET] }
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          value: |
                            providers:
                              - id: demo
                                issuer: http://127.0.0.1:9400
                                audience: https://api.example.com
                                cluster: provider
                                introspection:
                                  client_id: gateway
                                  client_secret: {env: INTROSPECTION_SECRET}
                                events: {audience: web}
                            hub: {url: "http://127.0.0.1:9402", cluster: hub, secret: {env: TOKENGATE_HUB_SECRET}}
                            routes:
                              - {path: /health, auth: none}
                              - {path: /orders/*, methods: GET, scopes: "read:orders"}
                              - {path: /orders/*, scopes: "write:orders"}
                              - {path: /payments/*, require_binding: dpop}
                              # Use opaque tokens here: the demo's provider introspects no JWT.
                              - {path: /account/*, introspect: true}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: api
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: backend }
                access_log:
                  - name: envoy.access_loggers.stdout
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        # Without the query, which can hold a token. The details are the refusal's code.
                        text_format_source:
                          inline_string: "%START_TIME% %REQ(:METHOD)% %PATH(NQ)% %RESPONSE_CODE% %RESPONSE_CODE_DETAILS%\n"

  clusters:
    - name: provider
      load_assignment:
        cluster_name: provider
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 9400 } } }
    - name: backend
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 9401 } } }
    - name: hub
      load_assignment:
        cluster_name: hub
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 9402 } } }
