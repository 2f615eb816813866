"""The Kubernetes operator: resources, reconcilers, facades and the command line."""
