"""Running the plain clients in this process, with no more rights than the role submgr-view gives."""

import asyncio
import json
from pathlib import Path

import yaml

from submgr_lab.ric import until

_ROLES = Path(__file__).parents[2] / "manifests/base/user-roles.yaml"
_RBAC = "/apis/rbac.authorization.k8s.io/v1"


async def as_viewer(cluster, folder, monkeypatch):
    def request(*arguments):
        return asyncio.to_thread(cluster.request, *arguments)

    rules = next(one for one in yaml.safe_load_all(_ROLES.read_text()) if one["metadata"]["name"] == "submgr-view")
    named = {"metadata": {"name": "commands-viewer"}}
    binding = {"roleRef": {"kind": "ClusterRole", "name": "commands-viewer"}}
    await request("POST", f"{_RBAC}/clusterroles", named | {"rules": rules["rules"]})
    await request(
        "POST", f"{_RBAC}/clusterrolebindings", named | binding | {"subjects": [{"kind": "User", "name": "viewer"}]}
    )
    review = {
        "spec": {
            "user": "viewer",
            "resourceAttributes": {"verb": "list", "resource": "e2nodes", "group": "submgr.ricplt"},
        }
    }

    async def allowed():
        return (await request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", review))[1]["status"][
            "allowed"
        ]

    await until(allowed)
    config = yaml.safe_load(cluster.kubeconfig.read_text())
    config["users"][0]["user"]["as"] = "viewer"
    (folder / "viewer").write_text(yaml.safe_dump(config))
    monkeypatch.setenv("KUBECONFIG", str(folder / "viewer"))


async def printed(capsys, command):
    """The exit status, and the text on one line. No line may have been wider than 100 columns."""
    capsys.readouterr()
    status, text = await command, capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 100, text
    print(text)
    return status, " ".join(text.split())


async def reported(capsys, command):
    capsys.readouterr()
    await command
    return json.loads(capsys.readouterr().out)


def lacking(text, *parts):
    return [part for part in parts if part not in text]
