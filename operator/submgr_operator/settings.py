"""The Go Subscription Manager's config file, read as it reads it: keys in any case, values in quotes or not."""

import difflib
import logging
from functools import cached_property
from typing import Annotated, Any, Literal

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from submgr_core import hosts
from submgr_core.subscriptions.model import MAX_INSTANCE_ID, Tuning
from submgr_operator.kube.schema import explain

log = logging.getLogger(__name__)

_UNUSED_CONTROLS = ("e2tRecvMsgTimeout_ms", "dbTryCount", "dbRetryForever", "waitRouteCleanup_ms", "checkE2IEOrder")
_LEVELS = (logging.ERROR, logging.WARNING, logging.INFO, logging.DEBUG)


def _key(name: str) -> str:
    head, *rest = name.removesuffix("_ms").split("_")
    return head + "".join(part[0].upper() + part[1:] for part in rest) + ("_ms" if name.endswith("_ms") else "")


def _fold(key: object) -> str:
    return str(key).strip().lower()


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=_key, coerce_numbers_to_str=True, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _as_upstream_reads_it(cls, given: Any) -> Any:
        """Keys match in any case. An empty value is an absent one, and so is 0 where 0 is not valid."""
        if not isinstance(given, dict):
            raise ValueError("must be a section with keys")
        values, found = {_fold(key): value for key, value in given.items()}, {}
        for field in cls.model_fields.values():
            value = values.get(_fold(field.alias))
            positive = any(getattr(rule, "gt", None) == 0 for rule in field.metadata)
            if value not in (None, "") and not (positive and value in (0, "0")):
                found[field.alias] = value
        return found


Port = Annotated[int, Field(gt=0, le=65535)]
RanFunctionId = Annotated[int, Field(ge=0, le=4095)]
Count = Annotated[int, Field(gt=0, le=1_000_000)]


def _http_url(url: str) -> str:
    if not url.startswith(("http://", "https://")):
        raise ValueError("must start with http:// or https://")
    return url


def _endpoint(text: str) -> str:
    return hosts.join(*hosts.split(text))


def _listed(value: Any) -> Any:
    return str(value).replace(",", " ").split() if isinstance(value, str | int) else value


Hosts = Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(hosts.check_list)]


class Logger(Section):
    level: int | None = Field(None, gt=0, le=4)


class Controls(Section):
    e2t_sub_req_timeout_ms: Count = 2000
    e2t_sub_del_req_time_ms: Count = 2000
    e2t_max_sub_req_try_count: Count = 2
    e2t_max_sub_del_req_try_count: Count = 2
    check_e2_state: bool = True
    read_subs_from_db: bool = True
    logger: Logger = Logger()

    e2ap_version: int = Field(2, gt=0, le=3)
    e2ap_criticalities: Literal["standard", "submgr"] = "standard"
    procedures_per_node: Count = 1
    connect_delay_ms: int = Field(200, ge=0, le=60_000)
    unique_requestor_ids_for: Annotated[frozenset[RanFunctionId], BeforeValidator(_listed)] = frozenset()
    merge_subscriptions: bool = True
    keep_on_node_loss: bool = False
    node_source: Literal["rnib", "e2mgr"] = "rnib"
    e2mgr_url: Annotated[str, AfterValidator(_http_url)] = "http://service-ricplt-e2mgr-http:3800"
    route_table_source: Annotated[str, AfterValidator(_endpoint)] | None = None
    route_error_indications: bool = True
    route_timeout_ms: Count = 5000
    route_calls_at_once: Count = 1
    route_sweep_interval_ms: Count = 30_000
    # A Service drops connections to a port that it does not list, and a route to one would stall E2 Termination.
    unregistered_hosts: Hosts = ("submgr-collector.ricwatch:4560", "submgr-collector.ricwatch:457[1-4]")
    probed_hosts: Hosts = ("submgr-collector.*",)
    notify_hosts: Hosts = ()
    notify_gap_ms: int = Field(15, ge=0, le=10_000)
    notify_timeout_ms: Count = 5000
    max_items_per_xapp: int = Field(0, ge=0)
    max_items_per_namespace: int = Field(0, ge=0)
    max_tombstones_per_namespace: int = Field(0, ge=0)
    max_bytes_per_xapp: int = Field(256 << 20, ge=0)
    max_bytes_per_namespace: int = Field(384 << 20, ge=0)
    max_bytes: int = Field(512 << 20, ge=0)
    max_set_bytes_per_namespace: int = Field(8 << 20, ge=0)
    max_instance_id: int = Field(MAX_INSTANCE_ID, gt=0, le=MAX_INSTANCE_ID)
    max_requests_in_progress: Count = 1024
    enable_test_routes: bool = False


class Rtmgr(Section):
    host_addr: Annotated[str, AfterValidator(hosts.check_host)] = "service-ricplt-rtmgr-http"
    port: Port = 3800
    base_url: str = "/ric/v1"

    @property
    def url(self) -> str:
        return f"http://{hosts.join(self.host_addr, self.port)}/{self.base_url.strip('/')}"


class Rmr(Section):
    prot_port: Annotated[Port, BeforeValidator(lambda value: str(value).strip().lower().removeprefix("tcp:"))] = 4560


class Notifications(Section):
    retry_count: Count = 10
    retry_delay: float = Field(5, gt=0, le=3600)


class Metrics(Section):
    url: str = Field("/ric/v1/metrics", pattern=r"^/[\w/.-]*$")
    namespace: str = Field("", pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")


class Settings(Section):
    name: str = ""
    controls: Controls = Controls()
    logger: Logger = Logger()
    rtmgr: Rtmgr = Rtmgr()
    rmr: Rmr = Rmr()
    subscription: Notifications = Notifications()
    metrics: Metrics = Metrics()

    @property
    def log_level(self) -> int:
        return _LEVELS[(self.controls.logger.level or self.logger.level or 3) - 1]

    @cached_property
    def tuning(self) -> Tuning:
        controls = self.controls
        return Tuning(
            request_timeout=controls.e2t_sub_req_timeout_ms / 1000,
            request_sends=controls.e2t_max_sub_req_try_count,
            delete_timeout=controls.e2t_sub_del_req_time_ms / 1000,
            delete_sends=controls.e2t_max_sub_del_req_try_count,
            procedures_per_node=controls.procedures_per_node,
            connect_delay=controls.connect_delay_ms / 1000,
            unique_requestor_functions=controls.unique_requestor_ids_for,
            standard_criticalities=controls.e2ap_criticalities == "standard",
            route_calls_at_once=controls.route_calls_at_once,
            sweep_interval=controls.route_sweep_interval_ms / 1000,
            merge=controls.merge_subscriptions,
            route_error_indications=controls.route_error_indications,
            unregistered_hosts=controls.unregistered_hosts,
        )

    @classmethod
    def parse(cls, text: str) -> "Settings":
        """Raises ValueError naming the key or the line."""
        try:
            given = yaml.safe_load(text)
            settings = cls.model_validate({} if given is None else given)
        except yaml.YAMLError as error:
            raise ValueError(f"not valid YAML: {' '.join(str(error).split())}") from None
        except ValidationError as error:
            raise ValueError(explain(error)) from None
        _warn_of_ignored(given or {}, settings)
        return settings


def _warn_of_ignored(given: dict[object, Any], settings: Settings) -> None:
    known = {_fold(key): key for key in (*map(_key, Controls.model_fields), *_UNUSED_CONTROLS)}
    for key in next((value or {} for name, value in given.items() if _fold(name) == "controls"), {}):
        if _fold(key) not in known:
            near = "".join(f"; did you mean {known[one]}?" for one in difflib.get_close_matches(_fold(key), known, 1))
            log.warning(f"controls.{key} is not a setting and is ignored{near}")
    if not settings.controls.read_subs_from_db:
        log.warning("controls.readSubsFromDb is ignored: the resources are always read")
