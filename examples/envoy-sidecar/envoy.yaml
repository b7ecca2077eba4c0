# A sidecar without a control plane. It sends each connection where it was going, so kube-proxy still does the balancing.
static_resources:
  listeners:
    - name: inbound
      address: { socket_address: { address: 0.0.0.0, port_value: 15006 } }
      listener_filters: &original_destination
        - name: original_dst
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.listener.original_dst.v3.OriginalDst
      filter_chains:
        - transport_socket:
            name: tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              require_client_certificate: true
              common_tls_context: &identity
                tls_certificates:
                  - certificate_chain: { filename: /etc/identity/tls.crt }
                    private_key: { filename: /etc/identity/tls.key }
                validation_context:
                  trusted_ca: { filename: /etc/identity/ca.crt }
                  match_typed_subject_alt_names:
                    - { san_type: URI, matcher: { prefix: "spiffe://cluster.local/" } }
          filters:
            - name: http
              typed_config:
                "@type": &http type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: inbound
                # X-Forwarded-Client-Cert then names the verified caller, whatever the caller wrote there.
                forward_client_cert_details: SANITIZE_SET
                set_current_client_cert_details: { uri: true }
                upgrade_configs: [{ upgrade_type: websocket }]
                http_filters: &router
                  - name: router
                    typed_config:
                      { "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router }
                route_config:
                  virtual_hosts:
                    - name: pod
                      domains: ["*"]
                      routes: [{ match: { prefix: / }, route: { cluster: pod, timeout: 0s } }]

    - name: outbound
      address: { socket_address: { address: 127.0.0.1, port_value: 15001 } }
      listener_filters: *original_destination
      filter_chains:
        - filters:
            - name: http
              typed_config:
                "@type": *http
                stat_prefix: outbound
                upgrade_configs: [{ upgrade_type: websocket }]
                http_filters: *router
                route_config:
                  virtual_hosts:
                    - name: mesh
                      domains: [infrabin, "infrabin:*", "infrabin.*", "infrabin-peers:*", "infrabin-peers.*"]
                      routes: [{ match: { prefix: / }, route: { cluster: mesh, timeout: 0s } }]
                    - name: others
                      domains: ["*"]
                      routes: [{ match: { prefix: / }, route: { cluster: passthrough, timeout: 0s } }]

    - name: probes
      address: { socket_address: { address: 0.0.0.0, port_value: 15021 } }
      filter_chains:
        - filters:
            - name: http
              typed_config:
                "@type": *http
                stat_prefix: probes
                http_filters: *router
                route_config:
                  virtual_hosts:
                    - name: probes
                      domains: ["*"]
                      routes:
                        - { match: { path: /ready }, direct_response: { status: 200 } }
                        - { match: { path: /healthcheck/startup }, route: { cluster: probes } }
                        - { match: { path: /healthcheck/readiness }, route: { cluster: probes } }
                        - { match: { path: /healthcheck/liveness }, route: { cluster: probes } }

  clusters:
    - name: pod
      type: ORIGINAL_DST
      lb_policy: CLUSTER_PROVIDED
      # As in Istio, this source address shows that a request came through the sidecar.
      upstream_bind_config: { source_address: { address: 127.0.0.6, port_value: 0 } }

    - name: mesh
      type: ORIGINAL_DST
      lb_policy: CLUSTER_PROVIDED
      transport_socket:
        name: tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          common_tls_context: *identity
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http_protocol_options: {} }
          # Nothing tells this Envoy that a pod is leaving, and the pod's `Connection: close` ends at its own sidecar.
          # So connections last less than SHUTDOWN_DELAY, and kube-proxy gives each new one to a ready pod.
          common_http_protocol_options: { max_connection_duration: 1s }

    - name: passthrough
      type: ORIGINAL_DST
      lb_policy: CLUSTER_PROVIDED

    - name: probes
      load_assignment:
        cluster_name: probes
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8080 } } }
