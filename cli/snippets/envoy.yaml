# Put this before tcp_proxy in a listener's `filters`. Envoy watches the policy, and loads each change.
- name: envoy.filters.network.dynamic_modules
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.filters.network.dynamic_modules.v3.DynamicModuleNetworkFilter
    dynamic_module_config: { name: rph_envoy }
    filter_name: rph
    filter_config:
      "@type": type.googleapis.com/google.protobuf.StringValue
      value: |
        policy-file = "@POLICY@"
