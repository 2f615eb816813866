"""`submgr preflight`: would the operator work here? It only reads, so it can run beside the Go submgr."""

import asyncio
import logging
from collections.abc import Awaitable

from submgr_core import e2sm
from submgr_operator import version
from submgr_operator.facade.access import read_token
from submgr_operator.kube.api import ApiError
from submgr_operator.preflight import cluster, ric
from submgr_operator.preflight.outcome import Failed
from submgr_operator.process.config_file import ConfigError
from submgr_operator.service import Service

_START_SECONDS = 240


class Preflight(Service):
    """The operator, built and started by the same code. It neither listens nor asks for the Lease, without which the
    API client refuses every write."""

    async def run(self) -> None:
        """Prints a line for each check. Raises ConfigError if any fails."""
        logging.getLogger().setLevel(logging.ERROR)  # The lines below would repeat each warning.
        print(f"submgr {version()} in the namespace {self._namespace}", flush=True)
        passed = {
            "settings": await _report("settings", self._check_settings()),
            "CRDs": await _report("CRDs", cluster.check_crds(self._api)),
            "rights": await _report("rights", cluster.check_rights(self._api, self._namespace)),
        }
        if passed["CRDs"] and passed["rights"]:
            passed["start"] = await _report("start", self._check_start())
        settings = self._settings()
        store = "Redis" if settings.controls.node_source == "rnib" else "E2 Manager"
        passed[store] = await _report(store, ric.check_nodes(self._node_source()))
        passed["rtmgr"] = await _report("rtmgr", ric.check_rtmgr(settings.rtmgr.url, self._rmr))
        if failed := [name for name, ok in passed.items() if not ok]:
            raise ConfigError(f"the pre-flight check failed: {', '.join(failed)}")
        print("The pre-flight check passed.")

    async def _check_settings(self) -> str:
        if self._options.ops_token_file:
            read_token(self._options.ops_token_file)
        return f"read {self._config.path}" if self._config.path else "there is no config file, so all are defaults"

    async def _check_start(self) -> str:
        await super().run()
        if not self._replica.ready:
            raise Failed("it was stopped before it had read the resources")
        return f"started, and read {len(self._subscriptions.items)} E2Subscriptions and {len(self._sets.items)} sets"

    async def _serve(self) -> None:
        e2sm.compile_models()
        try:
            async with asyncio.timeout(_START_SECONDS):
                while not (self._replica.ready or self._replica.stopping.is_set()):
                    await asyncio.sleep(0.05)
        except TimeoutError:
            raise Failed(f"it did not read the resources within {_START_SECONDS} s") from None


async def _report(name: str, check: Awaitable[str]) -> bool:
    try:
        passed, text = True, await check
    except (Failed, ApiError, ConfigError) as error:
        passed, text = False, str(error)
    print(f"{'ok' if passed else 'FAILED':<7}{name}: {text}", flush=True)
    return passed
