"""The REST APIs. Each is a thin view of the same resources, and `agent` does the work for all of them."""
