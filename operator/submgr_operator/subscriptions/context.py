"""What all resources of one term as leader share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from submgr_core.scheduler import Places
from submgr_core.subscriptions.engine import Engine
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.interface import Notifier, Origins
from submgr_operator.subscriptions.quotas import Quotas
from submgr_operator.subscriptions.store import SubscriptionStore
from submgr_operator.subscriptions.tombstones import Tombstones


@dataclass(slots=True)
class Context:
    store: SubscriptionStore
    engine: Engine
    quotas: Quotas
    tombstones: Tombstones
    notifier: Notifier
    origins: Origins
    settings: Callable[[], Settings]
    observe: Callable[[str, float], None]
    restore: str = ""
    """When a replica last saw the cluster restored."""
    draining: bool = False
    """The term is ending, so no status write is put off."""
    large_spec: Places = field(default_factory=lambda: Places(1))
    """One large spec is read at a time, because it takes many times its size while it is parsed."""
