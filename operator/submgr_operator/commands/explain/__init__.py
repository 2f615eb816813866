"""`submgr explain`: why an xApp is getting nothing, from what the API server knows."""

import json
import logging
import sys

from submgr_operator.commands.explain import findings, screen
from submgr_operator.commands.explain.lookup import NotFound, look_up
from submgr_operator.kube.api import Api


async def run(name: str, namespace: str, output: str) -> int:
    logging.getLogger("submgr").setLevel(logging.ERROR)  # The report itself says what could not be read.
    async with Api() as api:
        try:
            report = findings.report(await look_up(api, name.strip(), namespace))
        except NotFound as error:
            print(f"submgr: {screen.printable(str(error))}", file=sys.stderr)
            return 1
    print(json.dumps(report, indent=2) if output == "json" else screen.text(report))
    return 0
