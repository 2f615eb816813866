"""Records as the Go Subscription Manager writes them."""

import base64
import json


def octets(data):
    return {"Length": len(data), "Data": base64.b64encode(data).decode() or None}


def e2_record(id, node, *endpoints, definition=b"\x01", type=0, event=1, wait=None, function=2, **more):
    action = {"ActionId": 1, "ActionType": type, "RicActionDefinitionPresent": True, "Data": octets(definition)}
    action |= {"Present": wait is not None, "Type": 0, "TimetoWait": wait or 0}
    about = {"Id": 123, "InstanceId": id, "FunctionId": function}
    answer = {"ActionAdmittedList": {"Items": [{"ActionId": 1}]}, "ActionNotAdmittedList": {"Items": None}}
    record = {
        "Valid": True,
        "ReqId": {"Id": event, "InstanceId": id},
        "Meid": {"PlmnID": "", "EnbID": "", "RanName": node},
        "EpList": {"Endpoints": [{"Addr": one.split(":")[0], "Port": int(one.split(":")[1])} for one in endpoints]},
        "SubReqMsg": {**about, "Data": octets(b"\x08\x03\xe7"), "ActionSetups": [action]},
        "SubRespMsg": about | answer,
        "SubRespRcvd": "SubResp",
        "PolicyUpdate": False,
    }
    return json.dumps(record | more).encode()


def rest_record(node, endpoint, events, **more):
    """`events` maps each XappEventInstanceId to an instance id."""
    record = {
        "Created": "2024-01-31 12:00:00.000",
        "XAppServiceName": endpoint.split(":")[0],
        "XAppRmrEndPoint": endpoint,
        "Meid": node,
        "InstanceIds": list(events.values()) or None,
        "XAppIdToE2Id": events,
        "SubReqOngoing": False,
        "SubDelReqOngoing": False,
        "Md5sum": "",
    }
    return json.dumps(record | more).encode()
