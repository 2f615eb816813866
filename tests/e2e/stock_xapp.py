"""A program: subscribe with the stock ricxappframe, wait for the notification, list, and unsubscribe."""

import json
import queue
import sys

from ricxappframe import xapp_rest, xapp_subscribe

uri, node, http_port, rmr_port = sys.argv[1:3] + [int(port) for port in sys.argv[3:]]
client = xapp_subscribe.NewSubscriber(uri, local_address="127.0.0.1", local_port=http_port, rmr_port=rmr_port)
notifications = queue.Queue()


def notified(name, path, data, content_type):
    notifications.put(json.loads(data))
    return xapp_rest.initResponse()


client.ResponseHandler(notified)
action = client.ActionToBeSetup(1, "report", [1, 2], client.SubsequentAction("continue", "w10ms"))
data, _, status = client.Subscribe(
    client.SubscriptionParams(
        client_endpoint=client.SubscriptionParamsClientEndpoint("127.0.0.1", http_port, rmr_port),
        meid=node,
        ran_function_id=2,
        subscription_details=[client.SubscriptionDetail(12, [8, 3, 231], [action])],
    )
)
rest_id = json.loads(data)["SubscriptionId"]
seen = {"status": status, "id": rest_id, "notification": notifications.get(timeout=20)}
seen["listed"] = json.loads(client.QuerySubscriptions()[0])
seen["deleted"] = client.UnSubscribe(rest_id)[2]
print(json.dumps(seen), file=sys.stderr)  # the framework prints to stdout
