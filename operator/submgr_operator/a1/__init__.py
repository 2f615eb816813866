"""The A1 policy service: one reconciler a kind, and the APIs that write the same resources."""
