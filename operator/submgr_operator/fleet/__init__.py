"""The reconcilers for many nodes at once: E2Node and E2SubscriptionSet."""
