"""Pydantic models as CustomResourceDefinitions."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from submgr_operator.kube.api import GROUP, Json, Kind

_LONGEST_CHOICE = 63


class Model(BaseModel):
    """A part of a resource. A field's docstring is its description in `kubectl explain`."""

    model_config = ConfigDict(
        frozen=True, alias_generator=to_camel, populate_by_name=True, use_attribute_docstrings=True, defer_build=True
    )


class Condition(Model):
    type: str
    """Ready, Reconciling (being worked on) or Stalled (needs a change)."""
    status: Literal["True", "False", "Unknown"]
    """Whether the condition holds."""
    reason: str
    """Why, in one word."""
    message: str
    """Why, for people."""
    observed_generation: int
    """The metadata.generation that was judged."""
    last_transition_time: str = Field(json_schema_extra={"format": "date-time"})
    """When the condition's status last changed."""


class Status(Model):
    """What the operator last observed."""

    observed_generation: int = -1
    """The metadata.generation that this status describes; -1 until the operator has seen the resource."""
    conditions: list[Condition] | None = Field(
        None, json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]}
    )
    """Ready, and Reconciling or Stalled while it is not."""


def rules(*pairs: tuple[str, str]) -> Json:
    """CEL rules with their messages, for `json_schema_extra`."""
    return {"x-kubernetes-validations": [{"rule": rule, "message": message} for rule, message in pairs]}


def immutable(field: str) -> Json:
    return rules(("self == oldSelf", f"{field} cannot be changed; delete the resource and create another"))


def explain(error: ValidationError) -> str:
    """The first fault, with the path of its field."""
    first = error.errors(include_url=False)[0]
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"]).lstrip(".")
    value = f" (got {first['input']!r:.80})" if isinstance(first["input"], str | int | float) else ""
    return f"{path}: {first['msg'].removeprefix('Value error, ')}{value}".removeprefix(": ")


class Column(NamedTuple):
    name: str
    path: str
    type: str = "string"
    wide: bool = False


READY_COLUMNS = (
    Column("Ready", '.status.conditions[?(@.type=="Ready")].status'),
    Column("Reason", '.status.conditions[?(@.type=="Ready")].reason'),
    Column("Message", '.status.conditions[?(@.type=="Ready")].message', wide=True),
)


@dataclass(frozen=True)
class Crd:
    kind: Kind
    description: str
    spec: type[BaseModel]
    status: type[BaseModel]
    columns: tuple[Column, ...] = READY_COLUMNS
    short_names: tuple[str, ...] = ()
    namespaced: bool = True

    def manifest(self) -> Json:
        status = _structural(self.status)
        if issubclass(self.status, Status):
            status["default"] = {"observedGeneration": -1}  # else GitOps tools take a new resource for healthy
        schema = {
            "type": "object",
            "description": self.description,
            "required": ["spec"],
            "properties": {"spec": _structural(self.spec), "status": status},
        }
        # The API server drops a priority of 0 and an empty list, which Argo CD would then show as a difference.
        columns = [
            {"name": column.name, "type": column.type, "jsonPath": column.path}
            | ({"priority": 1} if column.wide else {})
            for column in (*self.columns, Column("Age", ".metadata.creationTimestamp", "date"))
        ]
        names = {"kind": self.kind.name, "plural": self.kind.plural, "singular": self.kind.name.lower()}
        short_names = {"shortNames": list(self.short_names)} if self.short_names else {}
        return {
            **Kind("CustomResourceDefinition", "", "apiextensions.k8s.io/v1").new("", f"{self.kind.plural}.{GROUP}"),
            "spec": {
                "group": GROUP,
                "scope": "Namespaced" if self.namespaced else "Cluster",
                "names": {**names, **short_names, "categories": ["ric"]},
                "versions": [
                    {
                        "name": "v1",
                        "served": True,
                        "storage": True,
                        "subresources": {"status": {}},
                        "additionalPrinterColumns": columns,
                        "schema": {"openAPIV3Schema": schema},
                    }
                ],
            },
        }


def _structural(model: type[BaseModel]) -> Json:
    """The model's JSON Schema in the subset that Kubernetes takes: no references, unions or nulls."""
    root = model.model_json_schema()
    definitions = root.pop("$defs", {})

    def convert(node: Json) -> Json:
        node = {key: value for key, value in node.items() if key != "title" and value is not None}
        if "anyOf" in node:
            (only,) = (option for option in node.pop("anyOf") if option != {"type": "null"})
            return convert(only | node)
        if "$ref" in node:
            return convert(definitions[node.pop("$ref").rpartition("/")[2]] | node)
        if "const" in node:
            node["enum"] = [node.pop("const")]
        if "enum" in node and node.get("type") == "string":
            # Kubernetes 1.28 estimates the cost of a rule as if such a string could fill the whole request.
            node["maxLength"] = _LONGEST_CHOICE
        if "description" in node:
            node["description"] = " ".join(node["description"].split())
        extra: Any = node.pop("additionalProperties", False)
        if extra is True:
            node["x-kubernetes-preserve-unknown-fields"] = True
        elif extra:
            node["additionalProperties"] = convert(extra)
        if "items" in node:
            node["items"] = convert(node["items"])
        if "properties" in node:
            node["properties"] = {name: convert(child) for name, child in node["properties"].items()}
        return node

    return convert(root)
