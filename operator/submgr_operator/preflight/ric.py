"""The checks of the RIC's other parts."""

import asyncio
import re
from pathlib import Path

from submgr_core import hosts
from submgr_core.http_client import HttpClient
from submgr_core.nodes import Node, NodeSource
from submgr_core.rmr import RmrConfig
from submgr_core.rtmgr import HttpRtmgr, RtmgrError, Unsupported
from submgr_core.work import first_of
from submgr_operator.preflight.outcome import Failed

_SECONDS = 60.0
_SENDER = re.compile(r"^mse\|12010,([^|]+)\|-1\|%meid", re.MULTILINE)
"""The sender of the route that takes subscription requests to nodes."""


async def check_nodes(source: NodeSource) -> str:
    nodes: dict[str, Node] = {}
    reports: asyncio.Queue[str | None] = asyncio.Queue()

    async def first_report() -> None:
        try:
            fault = await asyncio.wait_for(reports.get(), _SECONDS)
        except TimeoutError:
            fault = f"the nodes were not read within {_SECONDS:g} s"
        if fault:
            raise Failed(f"{fault.rstrip('.')}. Check the DBAAS_* variables, or controls.nodeSource and e2mgrUrl")

    reading = source.run(lambda node: nodes.update({node.name: node}), reports.put_nowait, lambda _: None)
    await first_of(reading, first_report())
    return f"{len(nodes)} E2 nodes, of which {sum(node.connected for node in nodes.values())} are connected"


async def check_rtmgr(url: str, rmr: RmrConfig) -> str:
    if rmr.seed_file:
        try:
            await asyncio.to_thread(Path(rmr.seed_file).read_bytes)
        except OSError as error:
            raise Failed(f"cannot read the route table {rmr.seed_file}: {error.strerror}. Check RMR_SEED_RT") from None
    async with HttpClient() as http:
        try:
            table = await HttpRtmgr(http, url, gate=lambda: True, timeout=lambda: 10.0).request_routes()
        except RtmgrError as error:
            if isinstance(error, Unsupported) and rmr.seed_file:
                return f"{url} answers but lists no routes, as a stub beside a static table does"
            raise Failed(f"{error}. Check that it runs, and rtmgr.hostAddr, port and baseUrl") from None
    ours, senders = (
        hosts.join(rmr.name, rmr.port),
        sorted({one for found in _SENDER.findall(table) for one in found.split(",")}),
    )
    if not senders:
        return f"{url} answers, but its table does not name a Subscription Manager yet"
    if ours not in senders:
        raise Failed(
            f"it knows the Subscription Manager as {', '.join(senders)}, but we would be {ours}. "
            "Check the namespace, RMR_SRC_ID and rmr.protPort"
        )
    return f"{url} answers, and knows the Subscription Manager as {ours}"
