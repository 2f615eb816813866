"""Requests to the subscription API, as an xApp writes them."""


def detail(event_id=1, trigger=(8, 3, 231), definition=(1,), type="report", actions=(1,)):
    written = [{"ActionID": id, "ActionType": type, "ActionDefinition": list(definition)} for id in actions]
    return {"XappEventInstanceId": event_id, "EventTriggers": list(trigger), "ActionToBeSetupList": written}


def params(node, xapp, *details, **more):
    body = {"ClientEndpoint": xapp.client_endpoint, "Meid": getattr(node, "name", node), "RANFunctionID": 2}
    return {**body, "SubscriptionDetails": list(details) or [detail()], **more}


async def post(world, body, operator=None):
    """The status and the JSON body."""
    async with world.http.post(f"{(operator or world.operator).rest_url}/ric/v1/subscriptions", json=body) as response:
        return response.status, await response.json()


async def unsubscribe(world, rest_id, operator=None):
    async with world.http.delete(f"{(operator or world.operator).rest_url}/ric/v1/subscriptions/{rest_id}") as response:
        return response.status
