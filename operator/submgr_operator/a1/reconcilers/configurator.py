"""Turning the configuration into NearRtRic resources, and one Secret for its controllers' credentials.

A configuration that came through the API is kept in that Secret too, and stands until the file changes.
"""

import asyncio
import base64
import hashlib
import logging
from collections.abc import Callable

import orjson

from submgr_core import problems
from submgr_core.a1.configuration import Configuration, RicEntry, parse
from submgr_core.a1.documents import Invalid
from submgr_core.work import WorkQueue
from submgr_operator.a1.reconcilers.policies import Policies
from submgr_operator.a1.reconcilers.ric import SECRET
from submgr_operator.a1.records import Origin, Resource
from submgr_operator.a1.store import StoreById
from submgr_operator.kube.api import Api, ApiError, Json
from submgr_operator.kube.names import object_name
from submgr_operator.process.config_file import ConfigFile

log = logging.getLogger(__name__)

SECRET_NAME = "submgr-a1-configuration"
_DOCUMENT, _REPLACES = "configuration.json", "replaces-file"
_RECHECK = 60.0


class Declared(Exception):
    """The configuration names a RIC that a user has declared as a resource."""


class Configurator:
    def __init__(
        self,
        api: Api,
        namespace: str,
        file: ConfigFile[Configuration | None],
        rics: StoreById[Resource],
        policies: Policies,
        changeable: bool,
    ) -> None:
        self.current: Configuration | None = None
        self.on_change: Callable[[Configuration], None] = lambda _: None
        self._api = api
        self._key = (namespace, SECRET_NAME)
        self._file = file
        self._rics = rics
        self._policies = policies
        self.changeable = changeable
        self._lock = asyncio.Lock()
        self._queue = WorkQueue(self._step)
        file.listeners.append(self._poke)

    async def start(self) -> None:
        """One try before the APIs open, so that their first answer knows the configured RICs."""
        try:
            await self._step(None)
        except ApiError as error:
            problems.report("config", f"cannot store the configuration yet: {error}")
        self._poke(None)

    def close(self) -> None:
        self._queue.close()
        self._file.listeners.remove(self._poke)

    async def replace(self, text: bytes) -> None:
        async with self._lock:
            config = parse(text, self.current)
            for entry in config.rics:
                if (declared := self._rics.holder(entry.name)) and declared.meta.origin is not Origin.CONFIG:
                    raise Declared(f"The RIC {entry.name} is declared by the resource {'/'.join(declared.meta.key)}")
            kept = {_DOCUMENT: orjson.dumps(config.source).decode(), _REPLACES: self._file_digest()}
            self._poke(None)
            await self._apply(config, await self._read_secret(), kept)

    def _poke(self, _: object) -> None:
        self._queue.poke(None)

    async def _step(self, _: None) -> float | None:
        async with self._lock:
            config, kept = self._file.current, {}
            if not config and not self.changeable:
                return None  # With no file, the resources that an earlier one made are left as they are.
            stored = await self._read_secret()
            if self.changeable and stored and stored.get(_REPLACES) == self._file_digest():
                try:
                    config, kept = (
                        parse(stored.get(_DOCUMENT, "")),
                        {key: stored[key] for key in (_DOCUMENT, _REPLACES)},
                    )
                except Invalid as error:
                    problems.report("config", f"the Secret {SECRET_NAME} holds no usable configuration: {error}")
                    return _RECHECK
            if config:
                await self._apply(config, stored, kept)
        return _RECHECK

    async def _apply(self, config: Configuration, stored: dict[str, str] | None, kept: dict[str, str]) -> None:
        data = dict(kept)
        for name, controller in config.controllers.items():
            data |= {
                f"{object_name(name)}.username": controller.user,
                f"{object_name(name)}.password": controller.password,
            }
        await self._write_secret(stored, data)
        for warning in config.warnings:
            if not self.current or warning not in self.current.warnings:
                log.warning(warning)
        self.current = config
        self.on_change(config)
        # An address that was blanked by mistake must not cost a RIC its policies, so a skipped RIC is left as it is.
        names = {*config.skipped, *(entry.name for entry in config.rics)}
        for old in list(self._rics.holders()):
            if old.meta.origin is Origin.CONFIG and old.meta.id not in names:
                await self._policies.forget_all_in(old.meta.id)
                await self._rics.delete(old)
        for entry in config.rics:
            spec, resource = _spec(config, entry), self._rics.holder(entry.name)
            if resource and resource.meta.origin is not Origin.CONFIG:
                problems.report("config", f"the RIC {entry.name!r} is declared by a resource; its entry is ignored")
                continue
            if resource:
                spec |= _added_by_users(resource.spec, spec)
            try:
                if not resource:
                    await self._rics.create(entry.name, Origin.CONFIG, spec)
                elif spec != resource.spec:
                    await self._rics.put_spec(resource, spec)
                else:
                    continue
            except ApiError as error:
                if error.status not in (413, 422):
                    raise
                problems.report("config", f"the RIC {entry.name!r} cannot be stored: {error}")
            self._rics.on_change(entry.name)

    def _file_digest(self) -> str:
        return self._file.current.digest() if self._file.current else hashlib.sha256(b"null").hexdigest()

    async def _read_secret(self) -> dict[str, str] | None:
        try:
            data = (await self._api.get(SECRET.path(*self._key))).get("data", {})
        except ApiError as error:
            if error.status != 404:
                raise
            return None
        return {key: base64.b64decode(value).decode(errors="replace") for key, value in data.items()}

    async def _write_secret(self, stored: dict[str, str] | None, data: dict[str, str]) -> None:
        encoded = {key: base64.b64encode(value.encode()).decode() for key, value in data.items()}
        if stored is None and data:
            await self._api.create(SECRET, {**SECRET.new(*self._key), "data": encoded})
        elif stored is not None and stored != data:
            await self._api.patch(SECRET, self._key, {"data": {**dict.fromkeys(stored), **encoded}})


def _added_by_users(stored: Json, configured: Json) -> Json:
    """The fields that the file cannot give. A token is kept only for the address that it was given for."""
    keys = {"id", "dialect", "caBundle", "certificateSha256"}
    if stored["baseUrl"] == configured["baseUrl"]:
        keys.add("bearerToken")
    return {key: value for key, value in stored.items() if key in keys}


def _spec(config: Configuration, entry: RicEntry) -> Json:
    spec: Json = {"baseUrl": entry.base_url, "managedElementIds": list(entry.managed_elements)}
    if entry.controller:
        name = object_name(entry.controller)
        spec["controller"] = {
            "baseUrl": config.controllers[entry.controller].base_url,
            "secretName": SECRET_NAME,
            "usernameKey": f"{name}.username",
            "passwordKey": f"{name}.password",
        }
    return spec
