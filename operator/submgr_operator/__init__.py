"""The Kubernetes operator: resources, reconcilers, facades and the command line."""


def version() -> str:
    """The release, as pyproject.toml gives it."""
    from importlib import metadata

    return metadata.version("submgr-operator")
