"""The files in crds/ are what the models generate, and `kubectl explain` has something to say on every field."""

from pathlib import Path

import pytest
import yaml

from submgr_operator.resources.__main__ import generated

CRDS = Path(__file__).parents[2] / "crds"
GENERATED = generated()


def undescribed(schema, path=""):
    for name, field in schema.get("properties", {}).items():
        if not field.get("description"):
            yield f"{path}.{name}"
        yield from undescribed(field.get("items", field), f"{path}.{name}")


@pytest.mark.parametrize("name", GENERATED)
def test_the_file_has_not_drifted_from_the_model(name):
    assert (CRDS / name).read_text() == GENERATED[name], "run `make crds`"


@pytest.mark.parametrize("name", GENERATED)
def test_every_field_has_a_description(name):
    (version,) = yaml.safe_load(GENERATED[name])["spec"]["versions"]
    assert list(undescribed(version["schema"]["openAPIV3Schema"])) == []


def test_the_kustomization_lists_every_crd_and_there_is_no_other_file():
    listed = yaml.safe_load((CRDS / "kustomization.yaml").read_text())["resources"]
    assert listed == sorted(GENERATED) == sorted({file.name for file in CRDS.iterdir()} - {"kustomization.yaml"})
