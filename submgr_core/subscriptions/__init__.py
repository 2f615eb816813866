"""The life cycle of E2 subscriptions: `planner` decides the next step, `engine` runs it."""
