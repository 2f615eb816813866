"""Talking to a Kubernetes API server: requests, watches, the Lease, Events and CRD schemas."""
