"""The RIC side of subscription management. Nothing here knows Kubernetes."""
