"""The Helm chart, against the kustomize manifests and on a real API server."""

import json
import os
import re
import shutil
import subprocess
import tomllib

import pytest
import yaml

from submgr_core.nodes.sdl import SdlConfig, Shard
from submgr_lab import conda
from submgr_lab.cluster import ControlPlane
from submgr_lab.files import shipped
from submgr_operator.settings import Settings
from tests.e2e.pods import ROOT

CHART = ROOT / "manifests/chart"
CRDS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"
RIC_DEP = "redis.configMap=configmap-{0}-dbaas-appconfig,podLabels.app={0}-submgr"


@pytest.fixture(scope="module")
def helm(tmp_path_factory):
    brought = conda.installed("kubernetes-helm", "3.14.4")
    program = brought / "bin/helm" if brought else shutil.which("helm")
    assert program, "these tests need Helm: put helm on PATH, or micromamba, which gets it from conda-forge"
    home = tmp_path_factory.mktemp("helm")

    def run(*arguments, kubeconfig=os.devnull, check=True):
        env = {"HOME": str(home), "KUBECONFIG": str(kubeconfig)}
        done = subprocess.run([program, *map(str, arguments)], env=env, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done

    return run


@pytest.fixture
def render(helm):
    def run(*options, check=True):
        return helm("template", "submgr", CHART, "--kube-version=1.28.0", *options, check=check)

    return run


@pytest.fixture
def kustomize(cluster, tmp_path):
    def build(*directories, **fields):
        resources = [os.path.relpath(ROOT / "manifests" / one, tmp_path.resolve()) for one in directories]
        (tmp_path / "kustomization.yaml").write_text(json.dumps({"resources": resources, **fields}))
        return cluster.kubectl("kustomize", tmp_path).stdout

    return build


def objects(text):
    """By kind and name, without what only one of the two tools adds."""
    text = re.sub(r"submgr-env-\w{10}", "submgr-env", text)
    text = re.sub(r"(?m)^ *(helm\.sh/(resource-policy|hook)|checksum/config|ttlSecondsAfterFinished): .*\n", "", text)
    found = {(one["kind"], one["metadata"]["name"]): one for one in yaml.load_all(text, yaml.CSafeLoader) if one}
    for one in found.values():
        one["metadata"] = {key: value for key, value in one["metadata"].items() if value}
        for rule in (rule for group in one.get("spec", {}).get("groups", ()) for rule in group["rules"]):
            rule["expr"] = rule["expr"].split()  # kustomize adds an empty line to a folded text.
    if config := found.get(("ConfigMap", "submgr-config")):
        config["data"] = {name: yaml.safe_load(text) for name, text in config["data"].items()}
    return found


@pytest.mark.parametrize(
    ("namespace", "values", "directories"),
    [
        ("ricplt", "", ["base"]),
        ("ricplt", "hardening.enabled=true", ["overlays/hardened"]),
        ("ric2", RIC_DEP, ["overlays/ric-dep"]),
        ("ric2", f"{RIC_DEP},preflightOnly=true", ["overlays/ric-dep-preflight"]),
        ("ricplt", "enabled=false,a1.enabled=true", ["overlays/a1"]),
        (
            "ricplt",
            "collector.enabled=true,monitoring.enabled=true",
            ["base", "monitoring", "overlays/collector-monitoring"],
        ),
    ],
)
def test_the_chart_installs_the_same_as_kustomize(render, kustomize, namespace, values, directories):
    tests = [] if "preflightOnly" in values else ["--skip-tests"]
    rendered = render("-n", namespace, f"--set={values.format(namespace)}", *tests).stdout
    assert objects(rendered) == objects(kustomize(*directories, namespace=namespace.replace("ricplt", "")))


def test_one_setting_leaves_no_trace_of_the_usual_namespace(render, kustomize):
    parts = "--set=namespace=ric2,collector.enabled=true,a1.enabled=true,monitoring.enabled=true"
    for text in (render(parts).stdout, kustomize("overlays/lab", "monitoring", namespace="ric2")):
        built = str([one for (kind, _), one in objects(text).items() if kind != "CustomResourceDefinition"])
        assert re.findall(r".{30}(?:(?<!submgr\.)ricplt|RIC_NAMESPACE)", built) == []
        assert "'name': 'service-ric2-submgr-rmr'" in built
    config = objects(render(parts).stdout)["ConfigMap", "submgr-config"]["data"]["submgr-config.yaml"]
    assert "ricplt" not in Settings.model_validate(config).model_dump_json()  # No default brings it back.


@pytest.mark.parametrize("where", [{}, {"namespace": "ricplt"}])
def test_an_overlay_can_patch_a_service_by_its_usual_name(kustomize, where):
    metadata = {"name": "service-ricplt-submgr-http", **where}
    patch = {"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": {"type": "NodePort"}}
    made = objects(kustomize("base", patches=[{"patch": json.dumps(patch)}]))
    assert made["Service", metadata["name"]]["spec"]["type"] == "NodePort"


def test_the_values_reach_the_pods(render, tmp_path):
    (tmp_path / "values.yaml").write_text("""
        image: {repository: registry.example/submgr, tag: "0.2", pullSecrets: [pull]}
        replicas: 0
        resources: {limits: {memory: 2Gi}}
        nodeSelector: {role: ric}
        settings: {controls: {maxBytes: 1073741824, mergeSubscriptions: false}, rtmgr: {port: 3900}}
        redis: {host: sentinel, masterName: dbaasmaster}
        env: {LARGE: 10000000}
        monitoring: {enabled: true, labels: {release: prometheus}, namespace: metrics}
        collector: {enabled: true, namespace: watch2, args: [--max-series=9]}
        a1: {enabled: true, namespace: smo, createNamespace: false, replicas: 1, tolerations: [{operator: Exists}]}
    """)
    made = objects(render("-n", "ricplt", "-f", tmp_path / "values.yaml").stdout)
    operator, collector, a1 = (made["Deployment", f"submgr{part}"]["spec"] for part in ("", "-collector", "-a1"))
    pods = [one["template"]["spec"] for one in (operator, collector, a1, made["Job", "submgr-preflight"]["spec"])]
    assert {(pod["containers"][0]["image"], pod["imagePullSecrets"][0]["name"]) for pod in pods} == {
        ("registry.example/submgr:0.2", "pull")
    }
    assert [one["replicas"] for one in (operator, collector, a1)] == [0, 1, 1]
    assert (pods[0]["containers"][0]["resources"]["limits"], pods[0]["nodeSelector"]) == (
        {"memory": "2Gi"},
        {"role": "ric"},
    )
    assert pods[1]["containers"][0]["command"][2:] == ["--listen=submgr-collector.watch2:4560", "--max-series=9"]
    assert pods[2]["tolerations"] == [{"operator": "Exists"}]
    assert [name for kind, name in made if kind == "Namespace"] == ["watch2"]

    settings = Settings.model_validate(made["ConfigMap", "submgr-config"]["data"]["submgr-config.yaml"])
    assert (settings.controls.max_bytes, settings.controls.merge_subscriptions) == (1 << 30, False)
    assert settings.controls.unregistered_hosts[0] == "submgr-collector.watch2:4560"
    assert settings.rtmgr.url == "http://service-ricplt-rtmgr-http.ricplt:3900/ric/v1"
    assert made["ConfigMap", "submgr-env"]["data"]["LARGE"] == "10000000"
    assert SdlConfig.from_env(made["ConfigMap", "submgr-env"]["data"]).shards == (
        Shard("sentinel", 26379, "dbaasmaster"),
    )
    selected = [
        one["metadata"]["labels"] for (kind, _), one in made.items() if kind in ("PodMonitor", "PrometheusRule")
    ]
    assert selected == [{"release": "prometheus"}] * 4
    assert all("'metrics'" in str(made["NetworkPolicy", name]) for name in ("submgr", "submgr-collector"))


@pytest.mark.parametrize(
    ("value", "named"),
    [
        ("replica=3", "replica"),
        ("settings.Controls.maxBytes=1", "Controls"),
        ("redis.port=70000", "port"),
        ("a1.namespace=Non_RT", "namespace"),
        ("enabled=false,collector.enabled=true", "needs the operator"),
    ],
)
def test_a_wrong_value_is_refused_by_name(render, value, named):
    done = render(f"--set={value}", check=False)
    assert (done.returncode, named in done.stderr.partition("Error:")[2]) == (1, True), done.stderr


def test_the_chart_and_the_image_have_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    label = re.search(r'image\.version="(.*?)"', (ROOT / "Dockerfile").read_text())[1]
    assert {chart["version"], chart["appVersion"], label} == {version}, "run `make version`"


def test_an_upgrade_renews_the_crds_and_uninstalling_keeps_what_users_stored(helm, tmp_path, monkeypatch):
    # The packaged chart, as a release has it, and an earlier one whose CRD lacks a short name.
    helm("package", CHART, "--destination", tmp_path)
    (package,) = tmp_path.glob("*.tgz")
    earlier = shutil.copytree(CHART, tmp_path / "earlier")
    crd = earlier / "files/crds/e2subscriptions.yaml"
    crd.write_text(crd.read_text().replace("- e2sub\n", "- earlier\n"))
    monkeypatch.setattr(ControlPlane, "install_crds", lambda _: None)
    with ControlPlane(controllers=False) as cluster:

        def release(*arguments, **options):
            return helm("-n", "ric2", *arguments, kubeconfig=cluster.kubeconfig, **options)

        def short_names():
            return cluster.request("GET", f"{CRDS}/e2subscriptions.submgr.ricplt")[1]["spec"]["names"]["shortNames"]

        def listed(kinds):
            return cluster.kubectl("get", kinds, "-A", "-o", "name").stdout.split()

        release("install", "submgr", earlier, "--create-namespace", "--set=a1.enabled=true")
        assert "earlier" in short_names()
        release("upgrade", "submgr", package, "--set=a1.enabled=true,collector.enabled=true")
        assert "e2sub" in short_names()
        refused = release("upgrade", "submgr", package, "--set=preflightOnly=true", check=False)
        assert "would remove the operator" in refused.stderr
        cluster.kubectl("-n", "ric2", "apply", "-f", shipped("examples") / "kpimon.yaml")
        cluster.kubectl("-n", "nonrtric", "apply", "-f", shipped("examples") / "a1/policy.yaml")
        assert len(listed("deployments")) == 3

        release("uninstall", "submgr")
        assert listed("deployments") == []
        assert len(listed("e2subscriptions,a1policies")) == 2
        assert "secret/submgr-a1-configuration" in listed("secrets")
        assert "deletionTimestamp" not in cluster.kubectl("get", "namespaces,crds", "-o", "yaml").stdout
        release("install", "submgr", package, "--set=a1.enabled=true")
