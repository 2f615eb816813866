"""What all resources of one term share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from submgr_core.subscriptions.engine import Engine
from submgr_operator.settings import Settings
from submgr_operator.subscriptions.outbox import Notice
from submgr_operator.subscriptions.quotas import Quotas
from submgr_operator.subscriptions.store import Store
from submgr_operator.subscriptions.tombstones import Tombstones

if TYPE_CHECKING:
    from submgr_operator.subscriptions.resource import Resource


class Notifier(Protocol):
    async def outcome(self, resource: "Resource", notice: Notice, first: bool) -> None:
        """Raises CallbackError if the xApp did not take it."""

    async def deleted(self, resource: "Resource") -> None:
        """Answer the xApps that asked over RMR for the deletion."""


@dataclass(slots=True)
class Context:
    store: Store
    engine: Engine
    quotas: Quotas
    tombstones: Tombstones
    notifier: Notifier
    settings: Callable[[], Settings]
    observe: Callable[[str, float], None]
    reconcile: Callable[["Resource"], None]
    deliver: Callable[["Resource"], None]
    draining: bool = False
