"""`python -m submgr_operator.resources DIRECTORY` writes the CRDs."""

import importlib
import pkgutil
import sys
from pathlib import Path

import orjson
import yaml

from submgr_operator import resources


def generated() -> dict[str, str]:
    """File name to text."""
    files = {}
    for found in pkgutil.iter_modules(resources.__path__):
        if crd := getattr(importlib.import_module(f"{resources.__name__}.{found.name}"), "CRD", None):
            manifest = orjson.loads(orjson.dumps(crd.manifest()))  # shared values would become YAML anchors
            text = yaml.safe_dump(manifest, sort_keys=False, width=120)
            files[f"{crd.kind.plural}.yaml"] = "# Generated from the models by `make crds`.\n" + text
    return files


if __name__ == "__main__":
    for name, text in generated().items():
        (Path(sys.argv[1]) / name).write_text(text)
