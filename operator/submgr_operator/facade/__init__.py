"""The interfaces of the Go Subscription Manager. Every request becomes an E2Subscription; there is no other store."""
