"""The part of E2 Manager's protobuf records that we read. RNIB holds their binary form, its REST API their JSON."""

import sys
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from submgr_core.nodes import Connection, Node, RanFunction

_ENUMS = {"ConnectionStatus": tuple(Connection), "NodeType": ("UNKNOWN", "ENB", "GNB")}
_MESSAGES = {
    "GlobalNbId": {1: "string plmn_id", 2: "string nb_id"},
    "NbIdentity": {1: "string inventory_name", 2: "GlobalNbId global_nb_id", 3: "ConnectionStatus connection_status"},
    "RanFunction": {
        1: "uint32 ran_function_id",
        2: "string ran_function_definition",
        3: "uint32 ran_function_revision",
        4: "string ran_function_oid",
    },
    "Gnb": {2: "repeated RanFunction ran_functions"},
    "NodebInfo": {
        1: "string ran_name",
        5: "ConnectionStatus connection_status",
        6: "GlobalNbId global_nb_id",
        7: "NodeType node_type",
        9: "Gnb gnb",
        14: "uint64 status_update_time_stamp",
        15: "string gnb_node_type",
    },
}


def _message_classes(*names: str) -> list[Any]:
    field_kind = descriptor_pb2.FieldDescriptorProto
    scalars = {"string": field_kind.TYPE_STRING, "uint32": field_kind.TYPE_UINT32, "uint64": field_kind.TYPE_UINT64}
    file = descriptor_pb2.FileDescriptorProto(name="rnib.proto", syntax="proto3")
    for name, values in _ENUMS.items():
        enum = file.enum_type.add(name=name)
        for number, value in enumerate(values):
            enum.value.add(name=value, number=number)
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, declaration in fields.items():
            *repeated, kind, field_name = declaration.split()
            label = field_kind.LABEL_REPEATED if repeated else field_kind.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=number, label=label)
            if kind in scalars:
                field.type = scalars[kind]
            else:
                field.type = field_kind.TYPE_ENUM if kind in _ENUMS else field_kind.TYPE_MESSAGE
                field.type_name = f".{kind}"
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]


NbIdentity, NodebInfo = _message_classes("NbIdentity", "NodebInfo")
_CONNECTIONS = dict(enumerate(Connection))
_TYPES = {1: "ENB", 2: "GNB"}


def node_of(name: str, info: Any) -> Node:
    """The node that a NodebInfo describes. ValueError if it describes nothing, as stray bytes often parse to."""
    if not info.ListFields():
        raise ValueError("the record has none of a node's fields")
    return Node(
        name,
        _CONNECTIONS.get(info.connection_status, Connection.UNKNOWN_CONNECTION_STATUS),
        info.status_update_time_stamp,
        _TYPES.get(info.node_type, ""),
        info.global_nb_id.plmn_id,
        info.global_nb_id.nb_id,
        tuple(
            # A fleet repeats a few long definitions, so they are kept once.
            RanFunction(
                f.ran_function_id, f.ran_function_oid, f.ran_function_revision, sys.intern(f.ran_function_definition)
            )
            for f in info.gnb.ran_functions
        ),
        info.gnb_node_type,
    )
