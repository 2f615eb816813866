"""What the leader sees, as a note on its Lease. The note goes out with each renewal, so it costs no write."""

from pydantic import ValidationError

from submgr_operator.kube.api import GROUP, Json
from submgr_operator.kube.schema import Model

NOTE = f"{GROUP}/vitals"


class Peer(Model):
    address: str
    problem: str = ""


class Quota(Model):
    setting: str
    whose: str
    used: int
    limit: int


class Vitals(Model):
    """None stands for what the leader has yet to find out."""

    leader: str
    version: str
    node_source: Peer | None = None
    nodes: int | None = None
    """How many of them the source has a record of."""
    rtmgr: Peer | None = None
    e2_terminations: list[Peer] | None = None
    """One without an address stands for the connected nodes to which there is no route."""
    ids: int | None = None
    tombstones: int | None = None
    quotas: list[Quota] | None = None
    """The fullest few."""
    controls: Json | None = None
    """The settings that decide what a resource may have, by their keys in the config file."""

    def note(self) -> dict[str, str]:
        return {NOTE: self.model_dump_json(by_alias=True, exclude_none=True)}

    @classmethod
    def of(cls, lease: Json) -> "Vitals | None":
        """None unless the present holder wrote it, which one of an earlier release does not."""
        try:
            vitals = cls.model_validate_json(lease["metadata"].get("annotations", {}).get(NOTE, ""))
        except ValidationError:
            return None
        return vitals if vitals.leader == lease.get("spec", {}).get("holderIdentity") else None
