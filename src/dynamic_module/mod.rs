//! The driver for Envoy's dynamic modules.
