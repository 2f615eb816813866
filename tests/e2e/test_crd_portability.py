"""The CRDs suit Kubernetes 1.28 and GitOps tools."""

import pytest
import yaml

from submgr_lab.files import shipped

CRDS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"
FILES = [file for file in sorted(shipped("crds").glob("*.yaml")) if file.name != "kustomization.yaml"]


def as_1_28_sees_it(schema, bounded=True):
    """Later versions take a string's length from its enum when they estimate the cost of a rule, and 1.28 does not."""
    if isinstance(schema, list):
        return [as_1_28_sees_it(each, bounded) for each in schema]
    if not isinstance(schema, dict):
        return schema
    dropped = () if "enum" not in schema else ("enum",) if bounded else ("enum", "maxLength")
    return {key: as_1_28_sees_it(value, bounded) for key, value in schema.items() if key not in dropped}


def dry_run(cluster, crd):
    crd["spec"]["group"] = "portability.example"
    crd["metadata"]["name"] = f"{crd['spec']['names']['plural']}.portability.example"
    return cluster.request("POST", f"{CRDS}?dryRun=All", crd)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_the_rules_are_cheap_enough_for_kubernetes_1_28(cluster, file):
    status, answer = dry_run(cluster, as_1_28_sees_it(yaml.safe_load(file.read_bytes())))
    assert status == 201, answer


def test_that_check_refuses_an_action_type_without_a_length(cluster):
    crd = yaml.safe_load((shipped("crds") / "e2subscriptions.yaml").read_bytes())
    status, answer = dry_run(cluster, as_1_28_sees_it(crd, bounded=False))
    assert (status, "estimated rule cost exceeds budget" in answer["message"]) == (422, True)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_the_api_server_keeps_all_that_the_file_says(cluster, file):
    written = yaml.safe_load(file.read_bytes())
    stored = cluster.request("GET", f"{CRDS}/{written['metadata']['name']}")[1]["spec"]
    del stored["conversion"], stored["names"]["listKind"]
    assert stored == written["spec"]
