# Generated from the models by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: e2subscriptions.submgr.ricplt
spec:
  group: submgr.ricplt
  scope: Namespaced
  names:
    kind: E2Subscription
    plural: e2subscriptions
    singular: e2subscription
    shortNames:
    - e2sub
    categories:
    - ric
  versions:
  - name: v1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Node
      type: string
      jsonPath: .spec.node
    - name: Function
      type: integer
      jsonPath: .spec.ranFunctionId
    - name: Ids
      type: string
      jsonPath: .status.instanceIds
    - name: Xapp
      type: string
      jsonPath: .spec.xapp.host
      priority: 1
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: An xApp's subscription to a RAN function of one E2 node.
        required:
        - spec
        properties:
          spec:
            description: What to ask of which node, and for whom.
            properties:
              xapp:
                properties:
                  host:
                    description: The DNS name or IP address that indications go to, exactly as the xApp is registered with
                      the RIC.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: must be a DNS name or an IP address, without scheme or port
                      rule: self.matches(r'^(([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*([-A-Za-z0-9_]*[A-Za-z_][-A-Za-z0-9_]*)\.?|((25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])\.){3}(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*)$')
                  rmrPort:
                    description: The xApp's RMR data port, usually 4560.
                    maximum: 65535
                    minimum: 1
                    type: integer
                  registered:
                    type: boolean
                    description: False for a receiver that is not registered with the RIC as an xApp, such as `submgr watch`.
                      It then gets only indications, and its host must be on the operator's list `controls.unregisteredHosts`.
                  notify:
                    properties:
                      host:
                        description: The DNS name or IP address of the xApp's HTTP server.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: must be a DNS name or an IP address, without scheme or port
                          rule: self.matches(r'^(([A-Za-z0-9_]([-A-Za-z0-9_]{0,61}[A-Za-z0-9_])?\.)*([-A-Za-z0-9_]*[A-Za-z_][-A-Za-z0-9_]*)\.?|((25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])\.){3}(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*)$')
                      port:
                        description: Its port.
                        maximum: 65535
                        minimum: 1
                        type: integer
                    required:
                    - host
                    - port
                    type: object
                    description: Where to POST each item's outcome, at the path /ric/v1/subscriptions/response.
                required:
                - host
                - rmrPort
                type: object
                description: The xApp that receives the indications.
              items:
                description: Each item becomes one E2 subscription, or joins an equal report. When edited, a policy is updated
                  in place and a report or insert is replaced.
                items:
                  properties:
                    id:
                      description: Names the item within this resource and in its status; unique.
                      maximum: 65535
                      minimum: 0
                      type: integer
                    xappEventInstanceId:
                      maximum: 65535
                      minimum: 0
                      type: integer
                      description: The XappEventInstanceId of the item's notification; by default its id.
                    eventTrigger:
                      properties:
                        hex:
                          maxLength: 393216
                          pattern: ^\s*([0-9a-fA-F]{2}\s*)*$
                          type: string
                          description: The encoded bytes as pairs of hex digits, in either case, with spaces between pairs
                            if you like. Put it in quotes.
                        kpm:
                          description: The trigger in terms of kpm.
                          properties:
                            reportingPeriodMs:
                              description: Milliseconds between two indications.
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - reportingPeriodMs
                          type: object
                      type: object
                      description: When the node acts, as the RAN function's service model defines it.
                      x-kubernetes-validations:
                      - message: 'give one of: hex, kpm'
                        rule: '(has(self.hex) ? 1 : 0) + (has(self.kpm) ? 1 : 0) == 1'
                    actions:
                      description: What the node does at each trigger. All have the same type.
                      items:
                        properties:
                          id:
                            description: The action's id in indications and in the node's answer.
                            maximum: 255
                            minimum: 0
                            type: integer
                          type:
                            description: At each trigger, report sends an indication; insert sends one and suspends the call
                              procedure; policy has the node apply a rule by itself.
                            enum:
                            - report
                            - insert
                            - policy
                            type: string
                            maxLength: 63
                          definition:
                            properties:
                              hex:
                                maxLength: 393216
                                pattern: ^\s*([0-9a-fA-F]{2}\s*)*$
                                type: string
                                description: The encoded bytes as pairs of hex digits, in either case, with spaces between
                                  pairs if you like. Put it in quotes.
                              kpm:
                                description: The definition in terms of kpm.
                                properties:
                                  style:
                                    description: 'The report style. 1: the whole node. 2: one UE (ue). 3: UEs that meet conditions,
                                      reported by measurement. 4: UEs that meet conditions, reported by UE. 5: listed UEs
                                      (ues).'
                                    maximum: 5
                                    minimum: 1
                                    type: integer
                                  measurements:
                                    description: Names such as DRB.UEThpDl. The node's E2Node resource lists those that it
                                      offers.
                                    items:
                                      maxLength: 150
                                      pattern: ^[A-Za-z0-9][A-Za-z0-9 ()+./:=_-]*$
                                      type: string
                                    maxItems: 256
                                    minItems: 1
                                    type: array
                                  granularityPeriodMs:
                                    description: Milliseconds that one value covers; usually the reporting period.
                                    maximum: 4294967295
                                    minimum: 1
                                    type: integer
                                  ue:
                                    description: 'Style 2: the UE to measure.'
                                    properties:
                                      f1apId:
                                        maximum: 4294967295
                                        minimum: 0
                                        type: integer
                                        description: 'For a gNB-DU: the gNB-CU UE F1AP id.'
                                      e1apId:
                                        maximum: 4294967295
                                        minimum: 0
                                        type: integer
                                        description: 'For a gNB-CU-UP: the gNB-CU-CP UE E1AP id.'
                                      amfUeNgapId:
                                        maximum: 1099511627775
                                        minimum: 0
                                        type: integer
                                        description: 'For a gNB or a gNB-CU-CP: the AMF UE NGAP id. Needs guami.'
                                      guami:
                                        description: The AMF that gave out amfUeNgapId.
                                        properties:
                                          plmn:
                                            description: The PLMN identity as three octets in hex, such as 00f110.
                                            maxLength: 6
                                            pattern: ^[0-9A-Fa-f]{6}$
                                            type: string
                                          amfRegionId:
                                            description: The AMF region id.
                                            maximum: 255
                                            minimum: 0
                                            type: integer
                                          amfSetId:
                                            description: The AMF set id.
                                            maximum: 1023
                                            minimum: 0
                                            type: integer
                                          amfPointer:
                                            description: The AMF pointer.
                                            maximum: 63
                                            minimum: 0
                                            type: integer
                                        required:
                                        - plmn
                                        - amfRegionId
                                        - amfSetId
                                        - amfPointer
                                        type: object
                                    type: object
                                    x-kubernetes-validations:
                                    - message: give exactly one of f1apId, e1apId and amfUeNgapId
                                      rule: '(has(self.f1apId) ? 1 : 0) + (has(self.e1apId) ? 1 : 0) + (has(self.amfUeNgapId)
                                        ? 1 : 0) == 1'
                                    - message: 'guami goes with amfUeNgapId: give both or neither'
                                      rule: has(self.guami) == has(self.amfUeNgapId)
                                  ues:
                                    items:
                                      description: A UE, by the id that the kind of node knows it by.
                                      properties:
                                        f1apId:
                                          maximum: 4294967295
                                          minimum: 0
                                          type: integer
                                          description: 'For a gNB-DU: the gNB-CU UE F1AP id.'
                                        e1apId:
                                          maximum: 4294967295
                                          minimum: 0
                                          type: integer
                                          description: 'For a gNB-CU-UP: the gNB-CU-CP UE E1AP id.'
                                        amfUeNgapId:
                                          maximum: 1099511627775
                                          minimum: 0
                                          type: integer
                                          description: 'For a gNB or a gNB-CU-CP: the AMF UE NGAP id. Needs guami.'
                                        guami:
                                          description: The AMF that gave out amfUeNgapId.
                                          properties:
                                            plmn:
                                              description: The PLMN identity as three octets in hex, such as 00f110.
                                              maxLength: 6
                                              pattern: ^[0-9A-Fa-f]{6}$
                                              type: string
                                            amfRegionId:
                                              description: The AMF region id.
                                              maximum: 255
                                              minimum: 0
                                              type: integer
                                            amfSetId:
                                              description: The AMF set id.
                                              maximum: 1023
                                              minimum: 0
                                              type: integer
                                            amfPointer:
                                              description: The AMF pointer.
                                              maximum: 63
                                              minimum: 0
                                              type: integer
                                          required:
                                          - plmn
                                          - amfRegionId
                                          - amfSetId
                                          - amfPointer
                                          type: object
                                      type: object
                                      x-kubernetes-validations:
                                      - message: give exactly one of f1apId, e1apId and amfUeNgapId
                                        rule: '(has(self.f1apId) ? 1 : 0) + (has(self.e1apId) ? 1 : 0) + (has(self.amfUeNgapId)
                                          ? 1 : 0) == 1'
                                      - message: 'guami goes with amfUeNgapId: give both or neither'
                                        rule: has(self.guami) == has(self.amfUeNgapId)
                                    maxItems: 128
                                    minItems: 2
                                    type: array
                                    description: 'Style 5: the UEs to measure, at least two.'
                                  conditions:
                                    items:
                                      description: A test that a UE must pass to be reported.
                                      properties:
                                        test:
                                          description: The property of the UE that is tested.
                                          enum:
                                          - gBR
                                          - aMBR
                                          - isStat
                                          - isCatM
                                          - rSRP
                                          - rSRQ
                                          - ul-rSRP
                                          - cQI
                                          - fiveQI
                                          - qCI
                                          - sNSSAI
                                          maxLength: 63
                                          type: string
                                        operator:
                                          enum:
                                          - equal
                                          - greaterthan
                                          - lessthan
                                          - contains
                                          - present
                                          type: string
                                          description: How the property is compared with the value.
                                          maxLength: 63
                                        value:
                                          maximum: 9007199254740992
                                          minimum: -9007199254740992
                                          type: integer
                                          description: The number to compare with.
                                        valueHex:
                                          maxLength: 64
                                          pattern: ^([0-9A-Fa-f]{2})+$
                                          type: string
                                          description: The octets to compare with, in hex, such as a slice for sNSSAI.
                                        orNext:
                                          type: boolean
                                          description: Join this condition to the next by OR rather than AND.
                                      required:
                                      - test
                                      type: object
                                      x-kubernetes-validations:
                                      - message: give value or valueHex, not both
                                        rule: '!(has(self.value) && has(self.valueHex))'
                                    maxItems: 16
                                    minItems: 1
                                    type: array
                                    description: 'Styles 3 and 4: the tests that a UE must pass.'
                                required:
                                - style
                                - measurements
                                - granularityPeriodMs
                                type: object
                                x-kubernetes-validations:
                                - message: ue is required for style 2, and not allowed for the others
                                  rule: has(self.ue) == (self.style in [2])
                                - message: conditions is required for style 3 and 4, and not allowed for the others
                                  rule: has(self.conditions) == (self.style in [3, 4])
                                - message: ues is required for style 5, and not allowed for the others
                                  rule: has(self.ues) == (self.style in [5])
                            type: object
                            x-kubernetes-validations:
                            - message: 'give one of: hex, kpm'
                              rule: '(has(self.hex) ? 1 : 0) + (has(self.kpm) ? 1 : 0) == 1'
                            description: What to report or do, as the RAN function's service model defines it.
                          subsequentAction:
                            properties:
                              type:
                                description: Whether the node carries on with the call procedure or waits for the RIC.
                                enum:
                                - continue
                                - wait
                                type: string
                                maxLength: 63
                              timeToWait:
                                description: How long the node waits. E2AP 2 and later have no zero, so it is sent as w1ms.
                                enum:
                                - zero
                                - w1ms
                                - w2ms
                                - w5ms
                                - w10ms
                                - w20ms
                                - w30ms
                                - w40ms
                                - w50ms
                                - w100ms
                                - w200ms
                                - w500ms
                                - w1s
                                - w2s
                                - w5s
                                - w10s
                                - w20s
                                - w60s
                                type: string
                                maxLength: 63
                            required:
                            - type
                            - timeToWait
                            type: object
                            description: What the node does once the action is done.
                        required:
                        - id
                        - type
                        type: object
                      maxItems: 16
                      minItems: 1
                      type: array
                      x-kubernetes-validations:
                      - message: the actions of one item must have the same type; use two items
                        rule: self.all(a, a.type == self[0].type)
                  required:
                  - id
                  - eventTrigger
                  - actions
                  type: object
                  x-kubernetes-map-type: atomic
                maxItems: 256
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - id
                x-kubernetes-list-type: map
              onNodeLoss:
                default: Resubscribe
                description: 'When the node''s connection ends: wait and subscribe again under the same ids, or delete this
                  resource.'
                enum:
                - Resubscribe
                - Delete
                type: string
                maxLength: 63
              route:
                default: true
                description: Whether to have the Routing Manager route the indications to the xApp.
                type: boolean
              timeoutSeconds:
                maximum: 10
                minimum: 1
                type: integer
                description: How long to wait for the node's answer to each send; by default the operator's setting (2).
              retries:
                maximum: 10
                minimum: 0
                type: integer
                description: How often an unanswered request is sent again within one attempt; by default the operator's setting
                  (1).
              node:
                description: The E2 node's name, as `kubectl get e2nodes` shows it. Cannot be changed.
                maxLength: 31
                pattern: ^[!-{}~]{1,31}$
                type: string
                x-kubernetes-validations:
                - message: node cannot be changed; delete the resource and create another
                  rule: self == oldSelf
              ranFunctionId:
                description: The node's id for the RAN function. Cannot be changed.
                maximum: 4095
                minimum: 0
                type: integer
                x-kubernetes-validations:
                - message: ranFunctionId cannot be changed; delete the resource and create another
                  rule: self == oldSelf
            required:
            - xapp
            - items
            - node
            - ranFunctionId
            type: object
          status:
            description: What the node and the Routing Manager have confirmed.
            properties:
              observedGeneration:
                default: -1
                description: The metadata.generation that this status describes; -1 until the operator has seen the resource.
                type: integer
              conditions:
                items:
                  properties:
                    type:
                      description: Ready, Reconciling (being worked on) or Stalled (needs a change).
                      type: string
                    status:
                      description: Whether the condition holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                      maxLength: 63
                    reason:
                      description: Why, in one word.
                      type: string
                    message:
                      description: Why, for people.
                      type: string
                    observedGeneration:
                      description: The metadata.generation that was judged.
                      type: integer
                    lastTransitionTime:
                      description: When the condition's status last changed.
                      format: date-time
                      type: string
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                  type: object
                type: array
                description: Ready, and Reconciling or Stalled while it is not.
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              instanceIds:
                type: string
                description: The items' instance ids, for `kubectl get`.
              items:
                items:
                  properties:
                    id:
                      description: The item's id.
                      type: integer
                    instanceId:
                      type: integer
                      description: The E2 instance id, which indications carry as their RMR subscription id. Merged items
                        share it.
                    requestorId:
                      type: integer
                      description: The requestor id under which the node knows the subscription, unless it is 123.
                    state:
                      description: 'Active: the node has accepted the subscription, which says nothing of whether indications
                        flow. Pending: not yet. Deleting: it is being removed from the node and the routes. Failed: it is
                        gone from both.'
                      enum:
                      - Pending
                      - Active
                      - Deleting
                      - Failed
                      type: string
                      maxLength: 63
                    reason:
                      type: string
                      description: What the item is waiting for, or what went wrong.
                    message:
                      type: string
                      description: The same, for people.
                    cause:
                      type: string
                      description: The node's E2AP cause for a refusal, as group/name.
                    final:
                      type: boolean
                      description: The failure is not retried until the spec or the node's connection changes, or the xApp
                        asks again.
                    admitted:
                      items:
                        type: integer
                      type: array
                      description: The ids of the actions that the node admitted. If it admitted only some, these are the
                        ids that it wrote, and srsRAN writes wrong ones.
                    answeredRanFunctionId:
                      type: integer
                      description: The RAN function that the node's acceptance named, if it was not the one that was asked
                        for.
                    refused:
                      items:
                        properties:
                          id:
                            description: The action's id.
                            type: integer
                          cause:
                            description: The node's E2AP cause, as group/name.
                            type: string
                        required:
                        - id
                        - cause
                        type: object
                      type: array
                      description: The actions that the node did not admit.
                    digest:
                      type: string
                      description: The type and a hash of what the node runs. Absent while a policy update is in doubt.
                    connection:
                      type: string
                      description: The time stamp of the node's connection on which this was seen.
                    revision:
                      description: The revision of the claim annotation that this answers.
                      type: integer
                    notification:
                      properties:
                        state:
                          description: Delivered once the xApp has answered 200; Undelivered once all attempts have failed.
                          enum:
                          - Pending
                          - Delivered
                          - Undelivered
                          type: string
                          maxLength: 63
                        success:
                          description: Whether it tells of a success.
                          type: boolean
                        message:
                          type: string
                          description: Why the last attempt failed.
                      required:
                      - state
                      - success
                      type: object
                      description: The notification of the outcome to the xApp.
                  required:
                  - id
                  - state
                  - revision
                  type: object
                type: array
                description: The state of each item.
              warnings:
                items:
                  properties:
                    reason:
                      description: What is wrong, in one word.
                      type: string
                    message:
                      description: The same, for people.
                      type: string
                  required:
                  - reason
                  - message
                  type: object
                type: array
                description: What may keep indications from arriving although nothing was refused.
            type: object
            default:
              observedGeneration: -1
