"""A local Kubernetes control plane and a simulated RIC and RAN, for tests, the demo and xApp authors."""


class LabError(Exception):
    """A part of the lab cannot start or go on. The message is meant for the user."""
