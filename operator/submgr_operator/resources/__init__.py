"""The custom resources, one module a kind. Each has a `CRD`, from which crds/ is generated."""
