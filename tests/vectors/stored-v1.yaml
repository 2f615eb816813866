# What the operator stored in format version 1. Every later release must take it up unchanged: never regenerate it.
request:
  ClientEndpoint:
    Host: xapp-b.example
    HTTPPort: 0
    RMRPort: 4560
  Meid: gnb_stored_v1
  RANFunctionID: 2
  SubscriptionDetails:
  - XappEventInstanceId: 7
    EventTriggers:
    - 8
    - 3
    - 231
    ActionToBeSetupList:
    - ActionID: 1
      ActionType: report
      ActionDefinition:
      - 1
restId: 3NjG4GcwxtDuKA1hW6a0g5csJuz
objects:
- apiVersion: submgr.ricplt/v1
  kind: E2Subscription
  metadata:
    annotations:
      submgr.ricplt/claim: '{"version":1,"resource":"stored-v1/declared","revision":1,"entries":[{"item":1,"id":1,"digest":"report:f50cde136b850a767e8a","since":1,"revision":1},{"item":2,"id":2,"digest":"policy:df3d03290457e14608f1","since":1,"revision":1},{"item":3,"id":3,"digest":"report:3e29c5de08c5eb8c1d51","since":1,"revision":1}],"endpoint":"xapp-a.example:4560","routed":true}'
    finalizers:
    - submgr.ricplt/unsubscribe
    name: declared
    namespace: stored-v1
  spec:
    items:
    - actions:
      - definition:
          hex: '01'
        id: 1
        type: report
      eventTrigger:
        hex: 0803e7
      id: 1
    - actions:
      - definition:
          hex: '01'
        id: 1
        type: policy
      - definition:
          hex: '01'
        id: 2
        type: policy
      eventTrigger:
        hex: 0803e7
      id: 2
    - actions:
      - definition:
          kpm:
            granularityPeriodMs: 1000
            measurements:
            - DRB.UEThpDl
            style: 1
        id: 1
        subsequentAction:
          timeToWait: w10ms
          type: continue
        type: report
      eventTrigger:
        kpm:
          reportingPeriodMs: 1000
      id: 3
    node: gnb_stored_v1
    onNodeLoss: Resubscribe
    ranFunctionId: 2
    route: true
    xapp:
      host: xapp-a.example
      rmrPort: 4560
  status:
    conditions:
    - lastTransitionTime: '2026-12-20T07:47:49Z'
      message: 'item 2: the node did not admit action 2 (ricRequest/action-not-supported)'
      observedGeneration: 1
      reason: PartiallyAdmitted
      status: 'True'
      type: Ready
    instanceIds: 1,2,3
    items:
    - admitted:
      - 1
      connection: '1700000000000000000'
      digest: report:f50cde136b850a767e8a
      id: 1
      instanceId: 1
      revision: 1
      state: Active
    - admitted:
      - 1
      connection: '1700000000000000000'
      digest: policy:df3d03290457e14608f1
      id: 2
      instanceId: 2
      refused:
      - cause: ricRequest/action-not-supported
        id: 2
      revision: 1
      state: Active
    - admitted:
      - 1
      connection: '1700000000000000000'
      digest: report:3e29c5de08c5eb8c1d51
      id: 3
      instanceId: 3
      revision: 1
      state: Active
    observedGeneration: 1
- apiVersion: submgr.ricplt/v1
  kind: E2Subscription
  metadata:
    annotations:
      submgr.ricplt/claim: '{"version":1,"resource":"stored-v1/refused","revision":1,"entries":[{"item":1,"id":4,"digest":"report:fb955d701d1eafb81b34","since":1,"revision":1}],"endpoint":"xapp-a.example:4560","routed":true}'
    finalizers:
    - submgr.ricplt/unsubscribe
    name: refused
    namespace: stored-v1
  spec:
    items:
    - actions:
      - definition:
          hex: '01'
        id: 2
        type: report
      eventTrigger:
        hex: 0803e7
      id: 1
    node: gnb_stored_v1
    onNodeLoss: Resubscribe
    ranFunctionId: 2
    route: true
    xapp:
      host: xapp-a.example
      rmrPort: 4560
  status:
    conditions:
    - lastTransitionTime: '2026-12-20T07:47:49Z'
      message: 'item 1: the node refused: ricRequest/action-not-supported'
      observedGeneration: 1
      reason: NodeRefused
      status: 'False'
      type: Ready
    - lastTransitionTime: '2026-12-20T07:47:49Z'
      message: 'item 1: the node refused: ricRequest/action-not-supported'
      observedGeneration: 1
      reason: NodeRefused
      status: 'True'
      type: Stalled
    instanceIds: '4'
    items:
    - cause: ricRequest/action-not-supported
      connection: '1700000000000000000'
      final: true
      id: 1
      instanceId: 4
      message: 'the node refused: ricRequest/action-not-supported'
      reason: NodeRefused
      revision: 1
      state: Failed
    observedGeneration: 1
- apiVersion: submgr.ricplt/v1
  kind: E2Subscription
  metadata:
    annotations:
      submgr.ricplt/claim: '{"version":1,"resource":"stored-v1/rest-c2df374290aeee153abb","revision":1,"entries":[{"item":1,"id":1,"digest":"report:f50cde136b850a767e8a","since":1,"revision":1}],"endpoint":"xapp-b.example:4560","routed":true}'
      submgr.ricplt/request: '{"version":1,"resource":"stored-v1/rest-c2df374290aeee153abb","via":"rest","rest_id":"3NjG4GcwxtDuKA1hW6a0g5csJuz","fingerprints":["62c69206422d6b3c59d170c2"],"connection":"1700000000000000000","host":"xapp-b.example"}'
    finalizers:
    - submgr.ricplt/unsubscribe
    labels:
      submgr.ricplt/node: gnb_stored_v1
      submgr.ricplt/rest-id: 3NjG4GcwxtDuKA1hW6a0g5csJuz
      submgr.ricplt/via: rest
      submgr.ricplt/xapp: xapp-b.example
    name: rest-c2df374290aeee153abb
    namespace: stored-v1
  spec:
    items:
    - actions:
      - definition:
          hex: '01'
        id: 1
        type: report
      eventTrigger:
        hex: 0803e7
      id: 1
      xappEventInstanceId: 7
    node: gnb_stored_v1
    onNodeLoss: Delete
    ranFunctionId: 2
    route: true
    xapp:
      host: xapp-b.example
      rmrPort: 4560
  status:
    conditions:
    - lastTransitionTime: '2026-12-20T07:47:49Z'
      message: the node has accepted every item, and the Routing Manager the route
      observedGeneration: 1
      reason: Subscribed
      status: 'True'
      type: Ready
    instanceIds: '1'
    items:
    - admitted:
      - 1
      connection: '1700000000000000000'
      digest: report:f50cde136b850a767e8a
      id: 1
      instanceId: 1
      revision: 1
      state: Active
    observedGeneration: 1
- apiVersion: submgr.ricplt/v1
  kind: E2Subscription
  metadata:
    annotations:
      submgr.ricplt/claim: '{"version":1,"resource":"stored-v1/rmr-fc1c82e541ad0168aa97","revision":1,"entries":[{"item":1,"id":5,"digest":"insert:abc457f9b588468d6525","since":1,"revision":1}],"endpoint":"xapp-c.example:4560","routed":true}'
      submgr.ricplt/request: '{"version":1,"resource":"stored-v1/rmr-fc1c82e541ad0168aa97","via":"rmr","fingerprints":["42af9f5eccc6f99ce80a058c"],"connection":"1700000000000000000","askers":[{"requestor_id":7,"xid":"7831"}]}'
    finalizers:
    - submgr.ricplt/unsubscribe
    labels:
      submgr.ricplt/node: gnb_stored_v1
      submgr.ricplt/via: rmr
      submgr.ricplt/xapp: xapp-c.example
    name: rmr-fc1c82e541ad0168aa97
    namespace: stored-v1
  spec:
    items:
    - actions:
      - id: 1
        type: insert
      eventTrigger:
        hex: '61'
      id: 1
    node: gnb_stored_v1
    onNodeLoss: Delete
    ranFunctionId: 2
    route: true
    xapp:
      host: xapp-c.example
      rmrPort: 4560
  status:
    conditions:
    - lastTransitionTime: '2026-12-20T07:47:49Z'
      message: the node has accepted every item, and the Routing Manager the route
      observedGeneration: 1
      reason: Subscribed
      status: 'True'
      type: Ready
    instanceIds: '5'
    items:
    - admitted:
      - 1
      connection: '1700000000000000000'
      digest: insert:abc457f9b588468d6525
      id: 1
      instanceId: 5
      notification:
        state: Delivered
        success: true
      revision: 1
      state: Active
    observedGeneration: 1
- apiVersion: v1
  kind: ConfigMap
  metadata:
    name: submgr-tombstone-6
    namespace: stored-v1
    labels:
      submgr.ricplt/tombstone: 'true'
  data:
    instanceId: '6'
    node: gnb_stored_v1
    ranFunctionId: '2'
    routed: 'true'
