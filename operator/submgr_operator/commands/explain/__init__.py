"""`submgr explain`: why an xApp is getting nothing, from what the API server knows."""

import sys

from submgr_operator.commands import cluster, text
from submgr_operator.commands.explain import findings, screen
from submgr_operator.commands.explain.lookup import Ambiguous, NamesASet, NotFound, look_up
from submgr_operator.kube.api import Api


async def run(name: str, namespace: str, output: str) -> int:
    async with cluster.connected() as api:
        try:
            await _explain(api, name.strip(), namespace, output)
        except NotFound as error:
            print(f"submgr: {text.printable(str(error))}", file=sys.stderr)
            return 1
    return 0


async def _explain(api: Api, name: str, namespace: str, output: str) -> None:
    """A name is first taken for a subscription's, then for a set's, a node's and an A1 policy's."""
    try:
        text.show(findings.report(await look_up(api, name, namespace), with_hex=output == "json"), output, screen.text)
    except NotFound as error:
        from submgr_operator.commands.explain import others

        if isinstance(error, NamesASet):
            text.show(await others.of_set(api, error.key), output, others.as_text)
        elif not isinstance(error, Ambiguous) and (report := await others.of_node_or_policy(api, name, namespace)):
            text.show(report, output, others.as_text)
        else:
            raise
