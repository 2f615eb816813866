"""What the command line sets."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    config: Path | None
    bind: str
    port: int
    namespace: str
    supervision_interval: float
    ca_file: Path | None
    callback_hosts: tuple[str, ...]
    remove_foreign_policies: bool
    allow_config_changes: bool
    certificate_sha256: str
    schema_check: bool
    max_policy_mib: int
    max_schema_mib: int
