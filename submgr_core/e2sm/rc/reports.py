"""RC indications as rows: one for each parameter that has a value, named as the node's own definition names it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from submgr_core.e2sm.codec import text
from submgr_core.e2sm.identities import Choice, cell_name, ue_name
from submgr_core.e2sm.model import Asn, E2smError, Labels, Names, Offer, Row
from submgr_core.e2sm.rc import schema
from submgr_core.per import Session


class RcReader:
    """Reads the indications of one action definition. An RC header has no time."""

    def __init__(self, definition: bytes | None, offer: Offer) -> None:
        self._offer = offer
        self._names: Names = {}  # a parameter's id means something only within a style
        with suppress(E2smError):
            decoded = schema.decode_definition(definition or b"", Session())
            kind, body = decoded["format"]
            self._names = offer.names(kind, decoded["style"], body.get("indication"))

    def __call__(self, header: bytes, message: bytes) -> list[Row]:
        about = schema.CODEC.decode("Header", header)["format"][1]
        body = schema.CODEC.decode("Message", message)["format"][1]
        labels: Labels = tuple((key, str(about[key])) for key in ("condition", "indication") if key in about)
        event = Row(None, "event", labels, ue_name(about["ue"]) if "ue" in about else "", None)
        names = self._offer.names("insert", about["style"], about["indication"]) if "style" in about else self._names
        rows = list(_parameters(event, "", body.get("parameters", ()), names))
        for item in body.get("ues", ()):
            of_ue = event._replace(ue=ue_name(item["ue"]))
            rows += _cell(of_ue, item) if "cell" in item else _parameters(of_ue, "", item["parameters"], names)
        for item in body.get("cells", ()):
            rows += _cell(event, item)
        for style in body.get("styles", ()):
            for item in style["indications"]:
                inserted = _with(event, style=style["style"], indication=item["indication"])
                names = self._offer.names("insert", style["style"], item["indication"])
                rows += _parameters(inserted, "", item["parameters"], names)
        return rows or [event]  # an indication without parameters still tells of its event


def _with(row: Row, **labels: object) -> Row:
    return row._replace(labels=tuple((dict(row.labels) | {key: str(value) for key, value in labels.items()}).items()))


def _parameters(row: Row, path: str, parameters: Iterable[Asn], names: Names) -> Iterator[Row]:
    """A nested parameter is called `Outer.Inner`, and the label `item` counts the elements of the lists around it."""
    for parameter in parameters:
        name = path + names.get(parameter["id"], f"id:{parameter['id']}")
        kind, typed = parameter["typed"]
        if kind == "structure" and "parameters" in typed["structure"]:
            yield from _parameters(row, f"{name}.", typed["structure"]["parameters"], names)
        elif kind == "list":
            outer = "".join(f"{value}." for key, value in row.labels if key == "item")
            for number, item in enumerate(typed["list"]["items"], 1):
                yield from _parameters(
                    _with(row, item=f"{outer}{number}"), f"{name}.", item.get("parameters", ()), names
                )
        else:
            yield row._replace(measurement=name, value=_value((typed or {}).get("value", (None, None))))


def _value(choice: Choice) -> int | float | str | None:
    kind, value = choice
    if kind == "bits":
        return f"{int.from_bytes(value[0]):0{8 * len(value[0])}b}"[: value[1]]
    if kind in ("text", "octets"):
        return text(value) if kind == "text" else str(value.hex())
    return None if kind is None else float(value) if kind == "real" else int(value)


def _cell(row: Row, item: Asn) -> Iterator[Row]:
    row = _with(row, cell=cell_name(item["cell"][1]))
    yield row._replace(measurement="context", value=item["context"].hex() if "context" in item else None)
    if "deleted" in item:
        yield row._replace(measurement="deleted", value=int(item["deleted"]))
    if table := item.get("neighbours"):
        yield row._replace(measurement="pci", value=table["pci"][1])
        for _, neighbour in table["items"]:
            if neighbour:
                yield _with(row, neighbour=cell_name(neighbour["cell"]))._replace(
                    measurement="pci", value=neighbour["pci"]
                )
