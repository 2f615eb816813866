"""Seeded damage to what a tenant may write on their own E2Subscription: its annotations and finalizers."""

import json

from submgr_operator.subscriptions.annotations import CLAIM, FINALIZER, REQUEST

_JUNK = [None, True, -1, 0, 1.5, 65535, 2**53, 2**70, "", "x" * 300, "\n", [], [[]], {}, {"id": {}}]
_TEXTS = ["", "{", "null", "[]", "\0", "[" * 5000, '{"version":2}', '{"a":' * 2000 + "1" + "}" * 2000, "9" * 60_000]


def forged(victim, annotation, key, **changes):
    """The victim's annotation, made out to the resource `key`."""
    value = json.loads(victim["metadata"]["annotations"].get(annotation, '{"version":1}'))
    return value | {"resource": "/".join(key)} | changes


def damaged_metadata(dice, key, victims):
    """Annotations for the resource `key` that begin as those of a victim, and a list of finalizers."""
    claim, request = (forged(dice.choice(victims), annotation, key) for annotation in (CLAIM, REQUEST))
    ids = [entry["id"] for one in victims for entry in forged(one, CLAIM, key)["entries"]]
    endpoint = claim["endpoint"]
    lies = [
        {},
        {"entries": claim["entries"] * 2},
        {"entries": [claim["entries"][0] | {"item": item, "id": dice.choice(ids) + item} for item in range(40)]},
        {"entries": [claim["entries"][0] | {"id": dice.choice(ids), "digest": "policy:" + "0" * 20}]},
        {"endpoint": f"{endpoint}\nmse|12050|{dice.choice(ids)}|thief:4560"},
        {"endpoint": dice.choice(["thief:4560", f"{endpoint};thief:4560", ""])},
        {"leaving": ids},
        {"leaving": list(range(1, dice.choice([90, 1000, 5000])))},
        {"own_requestor_ids": ids},
        {"revision": dice.choice([0, 7, 2**53])},
    ]
    for lie in dice.sample(lies, dice.randint(1, 2)):
        claim |= lie
    request |= dice.choice([{}, {"replaces": [one["metadata"]["name"] for one in victims]}, {"via": "rmr"}])
    annotations = {name: _spoil(dice, value) for name, value in ((CLAIM, claim), (REQUEST, request))}
    return {"annotations": annotations, "finalizers": dice.choice([[FINALIZER], [FINALIZER], []])}


def _spoil(dice, value):
    if dice.random() < 0.15:
        return dice.choice(_TEXTS)
    if dice.random() < 0.3:
        target = dice.choice([value, *value.get("entries", ())[:1]])
        target[dice.choice(sorted(target))] = dice.choice(_JUNK)
    text = json.dumps(value)
    return text[: dice.randrange(len(text))] if dice.random() < 0.05 else text
