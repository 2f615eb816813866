"""An HTTP API that shows and scripts a simulated RIC, for people with curl and for tests in another process."""

from dataclasses import asdict, fields
from typing import Annotated, Any

from aiohttp import web
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from submgr_core import e2ap
from submgr_lab import LabError
from submgr_lab.ric.assembly import Ric
from submgr_lab.ric.cell import MOST_UES, Cell
from submgr_lab.ric.node import E2Node, Script
from submgr_lab.ric.rtmgr import Kind
from submgr_lab.ric.service import split_address
from submgr_lab.ric.xapp import Xapp

_Port = Annotated[int, Field(ge=1, le=65535)]
_Address = Annotated[str, AfterValidator(lambda text: "{}:{}".format(*split_address(text)))]
_SCRIPT = TypeAdapter(Script)


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _NewNode(_Body):
    name: str | None = None
    connected: bool = True
    flavour: str | None = None


class _NodeAction(_Body):
    seconds: float | None = Field(10, ge=0)
    ids: list[int] = []


class _Ues(_Body):
    count: int = Field(ge=0, le=MOST_UES)


class _NewXapp(_Body):
    address: _Address | None = None
    control: _Address | None = None
    registered: bool = True
    rmr_port: _Port | None = None
    http_port: _Port | None = None


class _RtmgrAction(_Body):
    count: int = 1
    status: int = Field(500, ge=200, le=599)
    kind: Kind | None = None
    effect: bool | None = None
    seconds: float = Field(0, ge=0)


class ControlApi:
    def __init__(self, ric: Ric) -> None:
        self._ric = ric

    async def answer(self, request: web.BaseRequest) -> web.Response:
        try:
            return web.json_response(
                await self._act(request.method, request.url.parts[1:], await request.read() or b"{}")
            )
        except ValidationError as error:
            problems = (f"{'.'.join(map(str, each['loc'])) or 'body'}: {each['msg']}" for each in error.errors())
            return web.json_response({"error": "; ".join(problems)}, status=400)
        except (ValueError, LabError, e2ap.E2apError) as error:
            return web.json_response({"error": str(error)}, status=400)
        except LookupError as error:
            return web.json_response({"error": f"not found: {error}"}, status=404)

    async def _act(self, method: str, path: tuple[str, ...], body: bytes) -> object:
        ric = self._ric
        match method, *path:
            case "GET", "nodes":
                return [_describe_node(node) for node in ric.nodes]
            case "POST", "nodes":
                new = _NewNode.model_validate_json(body)
                return _describe_node(await ric.add_node(new.name, connected=new.connected, flavour=new.flavour))
            case "GET", "nodes", name:
                received = [{"type": each.frame.mtype, "hex": each.raw.hex()} for each in ric.node[name].received]
                return _describe_node(ric.node[name]) | {"received": received}
            case "GET", "nodes", name, "controls":
                return list(map(asdict, ric.node[name].controls))
            case "PUT", "nodes", name, "ues":
                ric.node[name].cell = Cell(_Ues.model_validate_json(body).count)
                return _describe_node(ric.node[name])
            case "DELETE", "nodes", name:
                await ric.remove_node(name)
                return {}
            case "PUT", "nodes", name, "script":
                ric.node[name].script = _script(body)
                return _describe_node(ric.node[name])
            case "POST", "nodes", name, action:
                await _act_on_node(ric.node[name], action, _NodeAction.model_validate_json(body))
                return _describe_node(ric.node[name])
            case "GET", "xapps":
                return {"registered": sorted(ric.rtmgr.routes.xapps), "simulated": list(map(_describe_xapp, ric.xapps))}
            case "POST", "xapps":
                return await self._add_xapp(_NewXapp.model_validate_json(body))
            case "GET", "xapps", address:
                return _describe_xapp({xapp.address: xapp for xapp in ric.xapps}[address])
            case "DELETE", "xapps", address:
                ric.rtmgr.deregister(address)
                return {}
            case "GET", "rtmgr":
                entries = {id: sorted(xapps) for id, xapps in ric.rtmgr.entries.items()}
                return {"entries": entries, "groups": ric.rtmgr.groups, "calls": list(map(asdict, ric.rtmgr.calls))}
            case "POST", "rtmgr", action:
                await self._act_on_rtmgr(action, _RtmgrAction.model_validate_json(body))
                return {}
            case "GET", "e2term":
                return {name: getattr(ric.e2term, name) for name in ("unrouted", "undeliverable", "oversized")}
            case "POST", "e2term", "start" | "stop" as action:
                await (ric.e2term.start() if action == "start" else ric.e2term.stop())
                return {}
            case "POST", "indications", "on" | "off" as action:
                ric.indications = action == "on"
                return {}
        raise LookupError(f"{method} /{'/'.join(path)}; the calls are listed in docs/lab.md")

    async def _add_xapp(self, new: _NewXapp) -> object:
        if new.address is None:
            return _describe_xapp(await self._ric.xapp(new.registered, new.rmr_port, new.http_port))
        self._ric.register(new.address, new.control)
        return {"address": new.address}

    async def _act_on_rtmgr(self, action: str, how: _RtmgrAction) -> None:
        rtmgr = self._ric.rtmgr
        match action:
            case "start" | "stop" | "restart":
                await getattr(rtmgr, action)()
            case "fail":
                rtmgr.fail(how.count, how.status, how.kind, bool(how.effect))
            case "hang":
                rtmgr.hang(how.count, how.effect is not False, how.kind)
            case "delay":
                rtmgr.delay = how.seconds
            case "heal":
                rtmgr.heal()
            case _:
                raise LookupError(f"{action}; try start, stop, restart, fail, hang, delay or heal")


async def _act_on_node(node: E2Node, action: str, how: _NodeAction) -> None:
    match action:
        case "connect":
            await node.connect()
        case "disconnect":
            await node.disconnect()
        case "close-old-connection":
            await node.close_old_connection()
        case "reset":
            await node.reset(how.seconds)
        case "restart":
            await node.restart()
        case "stall":
            await node.stall(how.seconds or 0)
        case "require-delete":
            node.require_delete(*how.ids)
        case _:
            raise LookupError(
                f"{action}; try connect, disconnect, close-old-connection, reset, restart, stall or require-delete"
            )


def _script(body: bytes) -> Script:
    known = [field.name for field in fields(Script)]
    if unknown := TypeAdapter(dict[str, Any]).validate_json(body).keys() - known:
        raise ValueError(f"a script has no {', '.join(sorted(unknown))}; it has {', '.join(known)}")
    script = _SCRIPT.validate_json(body)
    causes = (script.refuse, script.refuse_deletes, script.error_indication, script.duplicate_cause)
    for cause in (*causes, *script.not_admitted.values()):
        if cause is not None:
            e2ap.Cause.parse(cause)
    return script


def _describe_node(node: E2Node) -> dict[str, Any]:
    return {
        "name": node.name,
        "flavour": node.flavour,
        "connection": node.state.connection,
        "subscriptions": sorted(node.subscriptions),
        "copies": node.copies,
        "ues": node.cell.ues,
        "quotas": node.cell.quotas,
        "messages": node.received.total,
        "duplicates": node.duplicates,
        "aborts": node.aborts,
        "overtaken": node.overtaken,
        "most_outstanding": node.most_outstanding,
        "script": asdict(node.script),
    }


def _describe_xapp(xapp: Xapp) -> dict[str, Any]:
    return {
        "address": xapp.address,
        "host": xapp.host,
        "rmr_port": xapp.rmr_port,
        "http_port": xapp.http_port,
        "indications": {id: frames.total for id, frames in xapp.indications.items()},
        "notifications": xapp.notifications,
    }
