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
                        text:
                          maxLength: 131072
                          type: string
                          description: Text that is sent as it stands, in UTF-8, for a service model in JSON such as E2SM-CCC.
                        kpm:
                          description: The trigger in terms of E2SM-KPM.
                          properties:
                            reportingPeriodMs:
                              description: Milliseconds between two indications.
                              maximum: 4294967295
                              minimum: 1
                              type: integer
                          required:
                          - reportingPeriodMs
                          type: object
                        rc:
                          description: The trigger in terms of E2SM-RC.
                          properties:
                            messages:
                              items:
                                description: The node sends or receives a message.
                                properties:
                                  id:
                                    maximum: 65535
                                    minimum: 1
                                    type: integer
                                    description: Names the event in indications; by default its position, from 1.
                                  orNext:
                                    type: boolean
                                    description: Join this event to the next by OR (true) or AND (false).
                                  rrc:
                                    description: An NR RRC message.
                                    properties:
                                      channel:
                                        description: The message class.
                                        enum:
                                        - BCCH-BCH
                                        - BCCH-DL-SCH
                                        - DL-CCCH
                                        - DL-DCCH
                                        - PCCH
                                        - UL-CCCH
                                        - UL-CCCH1
                                        - UL-DCCH
                                        maxLength: 63
                                        type: string
                                      message:
                                        description: Its number within the class. The standard counts from 0, and OAI from
                                          1.
                                        maximum: 65535
                                        minimum: 0
                                        type: integer
                                    required:
                                    - channel
                                    - message
                                    type: object
                                  interface:
                                    description: The messages of a network interface.
                                    properties:
                                      type:
                                        description: The interface.
                                        enum:
                                        - ng
                                        - xn
                                        - f1
                                        - e1
                                        - s1
                                        - x2
                                        - w1
                                        maxLength: 63
                                        type: string
                                      procedure:
                                        maximum: 65535
                                        minimum: 0
                                        type: integer
                                        description: Only this procedure code. Needs outcome.
                                      outcome:
                                        enum:
                                        - initiating
                                        - successful
                                        - unsuccessful
                                        type: string
                                        description: Which message of the procedure.
                                        maxLength: 63
                                    required:
                                    - type
                                    type: object
                                  direction:
                                    enum:
                                    - incoming
                                    - outgoing
                                    type: string
                                    description: Only messages in this direction.
                                    maxLength: 63
                                type: object
                                x-kubernetes-validations:
                                - message: give exactly one of rrc and interface
                                  rule: '(has(self.rrc) ? 1 : 0) + (has(self.interface) ? 1 : 0) == 1'
                              maxItems: 64
                              minItems: 1
                              type: array
                              description: 'Style 1: the node sends or receives these messages.'
                            breakpoint:
                              description: 'Style 2: a call process reaches this point.'
                              properties:
                                process:
                                  description: '1: UE context. 2: bearer context. 3: mobility. 4: dual connectivity. 5: RRC.
                                    6: PDU session.'
                                  maximum: 65535
                                  minimum: 1
                                  type: integer
                                id:
                                  description: The breakpoint's id within the process.
                                  maximum: 65535
                                  minimum: 1
                                  type: integer
                              required:
                              - process
                              - id
                              type: object
                            nodeChanges:
                              items:
                                description: Something about the node changes.
                                properties:
                                  id:
                                    maximum: 65535
                                    minimum: 1
                                    type: integer
                                    description: Names the event in indications; by default its position, from 1.
                                  orNext:
                                    type: boolean
                                    description: Join this event to the next by OR (true) or AND (false).
                                  change:
                                    description: '1: a cell''s configuration. 2: a cell''s neighbours.'
                                    maximum: 512
                                    minimum: 1
                                    type: integer
                                required:
                                - change
                                type: object
                              maxItems: 16
                              minItems: 1
                              type: array
                              description: 'Style 3: something about the node changes.'
                            ueChanges:
                              items:
                                description: Something about a UE changes.
                                properties:
                                  id:
                                    maximum: 65535
                                    minimum: 1
                                    type: integer
                                    description: Names the event in indications; by default its position, from 1.
                                  orNext:
                                    type: boolean
                                    description: Join this event to the next by OR (true) or AND (false).
                                  rrcStates:
                                    items:
                                      enum:
                                      - connected
                                      - inactive
                                      - idle
                                      - any
                                      maxLength: 63
                                      type: string
                                    maxItems: 8
                                    minItems: 1
                                    type: array
                                    description: The UE enters one of these RRC states.
                                  idChange:
                                    maximum: 512
                                    minimum: 1
                                    type: integer
                                    description: '1: a new UE. 2: handed over. 3: its id changed. 4: removed.'
                                type: object
                                x-kubernetes-validations:
                                - message: give exactly one of rrcStates and idChange
                                  rule: '(has(self.rrcStates) ? 1 : 0) + (has(self.idChange) ? 1 : 0) == 1'
                              maxItems: 16
                              minItems: 1
                              type: array
                              description: 'Style 4: something about a UE changes.'
                            onDemand:
                              type: boolean
                              description: 'Style 5: report once, now.'
                              enum:
                              - true
                          type: object
                          x-kubernetes-validations:
                          - message: give exactly one of messages, breakpoint, nodeChanges, ueChanges and onDemand
                            rule: '(has(self.messages) ? 1 : 0) + (has(self.breakpoint) ? 1 : 0) + (has(self.nodeChanges)
                              ? 1 : 0) + (has(self.ueChanges) ? 1 : 0) + (has(self.onDemand) ? 1 : 0) == 1'
                      type: object
                      description: When the node acts, as the RAN function's service model defines it.
                      x-kubernetes-validations:
                      - message: 'give one of: hex, kpm, rc, text'
                        rule: '(has(self.hex) ? 1 : 0) + (has(self.kpm) ? 1 : 0) + (has(self.rc) ? 1 : 0) + (has(self.text)
                          ? 1 : 0) == 1'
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
                              text:
                                maxLength: 131072
                                type: string
                                description: Text that is sent as it stands, in UTF-8, for a service model in JSON such as
                                  E2SM-CCC.
                              kpm:
                                description: The definition in terms of E2SM-KPM.
                                properties:
                                  style:
                                    description: 'The report style. 1: the whole node. 2: one UE (ue). 3: UEs that meet conditions,
                                      reported by measurement. 4: UEs that meet conditions, reported by UE. 5: listed UEs
                                      (ues).'
                                    maximum: 5
                                    minimum: 1
                                    type: integer
                                  measurements:
                                    items:
                                      maxLength: 150
                                      pattern: ^[A-Za-z0-9][A-Za-z0-9 ()+./:=_-]*$
                                      type: string
                                    maxItems: 256
                                    minItems: 1
                                    type: array
                                    description: Names such as DRB.UEThpDl. The node's E2Node resource lists those that it
                                      offers.
                                  measurementIds:
                                    items:
                                      maximum: 65536
                                      minimum: 1
                                      type: integer
                                    maxItems: 256
                                    minItems: 1
                                    type: array
                                    description: The node's ids for measurements, in place of names.
                                  granularityPeriodMs:
                                    description: Milliseconds that one value covers; usually the reporting period.
                                    maximum: 4294967295
                                    minimum: 1
                                    type: integer
                                  labels:
                                    items:
                                      description: A part of the traffic that gets a value of its own, or one for each bin.
                                        With no field it is the total.
                                      properties:
                                        plmn:
                                          maxLength: 6
                                          pattern: ^[0-9A-Fa-f]{6}$
                                          type: string
                                          description: The PLMN identity as three octets in hex, such as 00f110.
                                        sst:
                                          maximum: 255
                                          minimum: 0
                                          type: integer
                                          description: The slice's service type.
                                        sd:
                                          maxLength: 6
                                          pattern: ^[0-9A-Fa-f]{6}$
                                          type: string
                                          description: The slice's differentiator, three octets in hex.
                                        fiveQI:
                                          maximum: 255
                                          minimum: 0
                                          type: integer
                                          description: The 5G QoS identifier.
                                        qfi:
                                          maximum: 63
                                          minimum: 0
                                          type: integer
                                          description: The QoS flow identifier.
                                        qci:
                                          maximum: 255
                                          minimum: 0
                                          type: integer
                                          description: The LTE QoS class identifier.
                                        statistic:
                                          enum:
                                          - sum
                                          - min
                                          - max
                                          - avg
                                          type: string
                                          description: Which statistic of the measurement to report.
                                          maxLength: 63
                                        measurement:
                                          maxLength: 150
                                          pattern: ^[A-Za-z0-9][A-Za-z0-9 ()+./:=_-]*$
                                          type: string
                                          description: The one measurement that this label is for; by default all.
                                        binX:
                                          description: Bins of a distribution's first axis.
                                          properties:
                                            first:
                                              description: The first bin.
                                              maximum: 65535
                                              minimum: 0
                                              type: integer
                                            last:
                                              maximum: 65535
                                              minimum: 0
                                              type: integer
                                              description: The last bin; by default the first.
                                          required:
                                          - first
                                          type: object
                                        binY:
                                          description: Bins of its second axis, for each of the first.
                                          properties:
                                            first:
                                              description: The first bin.
                                              maximum: 65535
                                              minimum: 0
                                              type: integer
                                            last:
                                              maximum: 65535
                                              minimum: 0
                                              type: integer
                                              description: The last bin; by default the first.
                                          required:
                                          - first
                                          type: object
                                        binZ:
                                          description: Bins of its third axis, for each of the second.
                                          properties:
                                            first:
                                              description: The first bin.
                                              maximum: 65535
                                              minimum: 0
                                              type: integer
                                            last:
                                              maximum: 65535
                                              minimum: 0
                                              type: integer
                                              description: The last bin; by default the first.
                                          required:
                                          - first
                                          type: object
                                      type: object
                                    maxItems: 64
                                    minItems: 1
                                    type: array
                                    description: A measurement has one value for each of its labels, or its total if it has
                                      none. Not for style 3.
                                  cell:
                                    description: Measure this cell alone.
                                    properties:
                                      plmn:
                                        description: The PLMN identity as three octets in hex, such as 00f110.
                                        maxLength: 6
                                        pattern: ^[0-9A-Fa-f]{6}$
                                        type: string
                                      nr:
                                        maximum: 68719476735
                                        minimum: 0
                                        type: integer
                                        description: The NR cell identity, 36 bits.
                                      eutra:
                                        maximum: 268435455
                                        minimum: 0
                                        type: integer
                                        description: The E-UTRA cell identity, 28 bits.
                                    required:
                                    - plmn
                                    type: object
                                    x-kubernetes-validations:
                                    - message: give exactly one of nr and eutra
                                      rule: '(has(self.nr) ? 1 : 0) + (has(self.eutra) ? 1 : 0) == 1'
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
                                      description: A test that a UE must pass to be reported, or a label that it must have.
                                      properties:
                                        test:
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
                                          type: string
                                          description: The property of the UE that is tested.
                                          maxLength: 63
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
                                        label:
                                          description: 'Style 3 only: a label, in place of a test.'
                                          properties:
                                            plmn:
                                              maxLength: 6
                                              pattern: ^[0-9A-Fa-f]{6}$
                                              type: string
                                              description: The PLMN identity as three octets in hex, such as 00f110.
                                            sst:
                                              maximum: 255
                                              minimum: 0
                                              type: integer
                                              description: The slice's service type.
                                            sd:
                                              maxLength: 6
                                              pattern: ^[0-9A-Fa-f]{6}$
                                              type: string
                                              description: The slice's differentiator, three octets in hex.
                                            fiveQI:
                                              maximum: 255
                                              minimum: 0
                                              type: integer
                                              description: The 5G QoS identifier.
                                            qfi:
                                              maximum: 63
                                              minimum: 0
                                              type: integer
                                              description: The QoS flow identifier.
                                            qci:
                                              maximum: 255
                                              minimum: 0
                                              type: integer
                                              description: The LTE QoS class identifier.
                                            statistic:
                                              enum:
                                              - sum
                                              - min
                                              - max
                                              - avg
                                              type: string
                                              description: Which statistic of the measurement to report.
                                              maxLength: 63
                                          type: object
                                        orNext:
                                          type: boolean
                                          description: Join this condition to the next by OR rather than AND.
                                      type: object
                                      x-kubernetes-validations:
                                      - message: give value or valueHex, not both
                                        rule: '!(has(self.value) && has(self.valueHex))'
                                      - message: give exactly one of test and label
                                        rule: '(has(self.test) ? 1 : 0) + (has(self.label) ? 1 : 0) == 1'
                                    maxItems: 16
                                    minItems: 1
                                    type: array
                                    description: 'Styles 3 and 4: the tests that a UE must pass.'
                                  version:
                                    enum:
                                    - v2.00
                                    - v2.01
                                    - v2.02
                                    - v2.03
                                    type: string
                                    description: The node's KPM version, which changes the encoding of styles 3 and 4. The
                                      default, v2.03, also serves every later version.
                                    maxLength: 63
                                required:
                                - style
                                - granularityPeriodMs
                                type: object
                                x-kubernetes-validations:
                                - message: give exactly one of measurements and measurementIds
                                  rule: '(has(self.measurements) ? 1 : 0) + (has(self.measurementIds) ? 1 : 0) == 1'
                                - message: ue is required for style 2, and not allowed for the others
                                  rule: has(self.ue) == (self.style in [2])
                                - message: conditions is required for style 3 and 4, and not allowed for the others
                                  rule: has(self.conditions) == (self.style in [3, 4])
                                - message: ues is required for style 5, and not allowed for the others
                                  rule: has(self.ues) == (self.style in [5])
                              rc:
                                description: The definition in terms of E2SM-RC.
                                properties:
                                  style:
                                    description: 'The report or insert style. Reports: 1 message copy, 2 call process outcome,
                                      3 node information, 4 UE information, 5 on demand.'
                                    maximum: 255
                                    minimum: 1
                                    type: integer
                                  parameters:
                                    description: The RAN parameters that the indications are to carry.
                                    items:
                                      description: A RAN parameter that the indications are to carry.
                                      properties:
                                        id:
                                          description: Its id within the style. The node's E2Node resource lists those that
                                            it offers.
                                          maximum: 4294967295
                                          minimum: 1
                                          type: integer
                                        name:
                                          maxLength: 150
                                          minLength: 1
                                          pattern: ^[ -~]+$
                                          type: string
                                          description: A note for readers; it is not sent.
                                        list:
                                          items:
                                            description: A RAN parameter within another.
                                            properties:
                                              id:
                                                description: The parameter's id.
                                                maximum: 4294967295
                                                minimum: 1
                                                type: integer
                                              name:
                                                description: Its name, which is sent with it.
                                                maxLength: 150
                                                minLength: 1
                                                pattern: ^[ -~]+$
                                                type: string
                                            required:
                                            - id
                                            - name
                                            type: object
                                          maxItems: 64
                                          minItems: 1
                                          type: array
                                          description: 'If it is a list: the members that are wanted.'
                                        structure:
                                          items:
                                            description: A RAN parameter within another.
                                            properties:
                                              id:
                                                description: The parameter's id.
                                                maximum: 4294967295
                                                minimum: 1
                                                type: integer
                                              name:
                                                description: Its name, which is sent with it.
                                                maxLength: 150
                                                minLength: 1
                                                pattern: ^[ -~]+$
                                                type: string
                                            required:
                                            - id
                                            - name
                                            type: object
                                          maxItems: 64
                                          minItems: 1
                                          type: array
                                          description: 'If it is a structure: the members that are wanted.'
                                      required:
                                      - id
                                      type: object
                                    maxItems: 256
                                    minItems: 1
                                    type: array
                                  indication:
                                    maximum: 65535
                                    minimum: 1
                                    type: integer
                                    description: 'For an insert, and only then: the id of the insert indication.'
                                  ue:
                                    description: 'For an insert: only this UE.'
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
                                required:
                                - style
                                - parameters
                                type: object
                            type: object
                            x-kubernetes-validations:
                            - message: 'give one of: hex, kpm, rc, text'
                              rule: '(has(self.hex) ? 1 : 0) + (has(self.kpm) ? 1 : 0) + (has(self.rc) ? 1 : 0) + (has(self.text)
                                ? 1 : 0) == 1'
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
              suspend:
                type: boolean
                description: While true, the items are taken off the node and out of the routes. They keep their instance
                  ids.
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
                        gone from both. Suspended: the same, until spec.suspend is cleared.'
                      enum:
                      - Pending
                      - Active
                      - Deleting
                      - Failed
                      - Suspended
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
                    routeCall:
                      type: string
                      description: 'What the Routing Manager failed to do: create the route of one xApp, or update a shared
                        one.'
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
              observedResend:
                type: string
                description: The value of the annotation submgr.ricplt/resend, once the items have been deleted at the node
                  and sent again.
              observedRestore:
                type: string
                description: When the operator last saw the cluster restored, once the items have been sent again since.
            type: object
            default:
              observedGeneration: -1
