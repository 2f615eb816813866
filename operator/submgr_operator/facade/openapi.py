"""The OpenAPI document of the subscription API. The request's schema comes from the model that reads it."""

from functools import cache

from submgr_operator.facade.body import SubscriptionParams
from submgr_operator.kube.api import Json

_INSTANCE = {
    "type": "object",
    "required": ["E2EventInstanceId", "XappEventInstanceId"],
    "properties": {
        "E2EventInstanceId": {"type": "integer", "description": "The indications' RMR subscription id; 0 is failure."},
        "XappEventInstanceId": {"type": "integer"},
        "ErrorCause": {"type": "string", "description": "One space for a full success."},
        "ErrorSource": {"enum": ["SUBMGR", "RTMGR", "DBAAS", "ASN1", "E2Node"]},
        "TimeoutType": {"enum": ["E2-Timeout", "RTMGR-Timeout", "DBAAS-Timeout"]},
    },
}


def _object(**properties: Json) -> Json:
    return {"type": "object", "required": list(properties), "properties": properties}


def _content(description: str, schema: Json) -> Json:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _refusals(**descriptions: str) -> Json:
    schema = {"$ref": "#/components/schemas/Refusal"}
    return {status.removeprefix("_"): _content(text, schema) for status, text in descriptions.items()}


def _request_schemas() -> Json:
    """The models' schemas, with what their validators add: null for an optional field, and one type an item."""
    params = SubscriptionParams.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas = {**params.pop("$defs"), "SubscriptionParams": params}
    for schema in schemas.values():
        for name, field in schema["properties"].items():
            if name not in schema["required"] and "type" in field:
                field["type"] = [field["type"], "null"]
    schemas["Detail"]["properties"]["ActionToBeSetupList"]["anyOf"] = [
        {"items": {"properties": {"ActionType": {"const": one}}}}
        for one in schemas["Action"]["properties"]["ActionType"]["enum"]
    ]
    return schemas


@cache
def document() -> Json:
    text, number, null = {"type": "string"}, {"type": "integer"}, {"type": "null"}
    away = "No replica is serving, or the API server is away."
    listed = _object(
        SubscriptionId=number, Meid=text, ClientEndpoint={"type": "array", "items": text}, SubscriptionInstances=null
    )
    notification = _object(SubscriptionId=text, SubscriptionInstances={"type": "array", "items": _INSTANCE})
    subscribe = {
        "operationId": "Subscribe",
        "summary": "Subscribe, repeat a request, or update a policy. Each item's outcome follows as a notification.",
        "requestBody": {"required": True, **_content("", {"$ref": "#/components/schemas/SubscriptionParams"})},
        "responses": {
            "201": _content("The request is stored.", _object(SubscriptionId=text, SubscriptionInstances=null)),
            **_refusals(
                _400="The body is malformed, or a value is not usable.",
                _404="SubscriptionId names no subscription.",
                _413="The body is too large.",
                _415="The body is not application/json.",
                _422="A field is missing or out of range.",
                _429="The xApp or the namespace holds as many items as it may.",
                _503=f"The node is unknown, disconnected or resetting. Or: {away}",
            ),
        },
        "callbacks": {
            "notification": {
                "http://{$request.body#/ClientEndpoint/Host}:{$request.body#/ClientEndpoint/HTTPPort}"
                "/ric/v1/subscriptions/response": {
                    "post": {
                        "requestBody": _content("One item's outcome.", notification),
                        "responses": {"200": {"description": "Taken. After any other answer it is sent again."}},
                    }
                }
            }
        },
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "RIC subscription API",
            "version": "1",
            "description": "Keys may have any case and underscores, and null counts as absent. Write 1, not 1.0.",
        },
        "paths": {
            "/ric/v1/subscriptions": {
                "post": subscribe,
                "get": {
                    "operationId": "getAllSubscriptions",
                    "summary": "The E2 subscriptions by instance id, with the endpoints that are routed to.",
                    "responses": {
                        "200": _content("Pending ones included.", {"type": "array", "items": listed}),
                        **_refusals(_503=away),
                    },
                },
            },
            "/ric/v1/subscriptions/{subscriptionId}": {
                "delete": {
                    "operationId": "Unsubscribe",
                    "parameters": [{"name": "subscriptionId", "in": "path", "required": True, "schema": text}],
                    "responses": {
                        "204": {"description": "The deletion is stored, or the id names nothing."},
                        **_refusals(_503=away),
                    },
                }
            },
        },
        "components": {"schemas": {**_request_schemas(), "Refusal": _object(code=number, message=text)}},
    }
