"""The E2Subscription reconciler: from a stored resource to the engine, and from the engine to status."""
