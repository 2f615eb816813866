# Generated from the models by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: e2nodes.submgr.ricplt
spec:
  group: submgr.ricplt
  scope: Cluster
  names:
    kind: E2Node
    plural: e2nodes
    singular: e2node
    categories:
    - ric
  versions:
  - name: v1
    served: true
    storage: true
    additionalPrinterColumns:
    - name: Node
      type: string
      jsonPath: .status.node
    - name: Connection
      type: string
      jsonPath: .status.connection
    - name: Since
      type: date
      jsonPath: .status.since
    - name: Type
      type: string
      jsonPath: .status.type
    - name: PLMN
      type: string
      jsonPath: .status.plmn
    - name: Functions
      type: string
      jsonPath: .status.functions
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: An E2 node that the RIC knows. The operator maintains it; add labels of your own for E2SubscriptionSets.
        properties:
          status:
            description: What E2 Manager knows of the node. The operator undoes edits.
            properties:
              node:
                type: string
                description: 'The node''s real name: an E2Subscription''s spec.node.'
              connection:
                type: string
                description: 'E2 Manager''s status, such as CONNECTED, DISCONNECTED or UNDER_RESET. UNLISTED: E2 Manager has
                  had no record of the node since the operator started. ABSENT: the node is gone or yet to come, and this
                  resource only holds your labels.'
              since:
                type: string
                description: When E2 Manager last set the connection status.
                format: date-time
              type:
                type: string
                description: gnb or enb.
              unit:
                type: string
                description: 'The part of a gNB that the node is: du, cu-up or cu-cp. A CU or a whole gNB shows as the cu-cp
                  that it contains, because it connects under the same id.'
              plmn:
                type: string
                description: The network as MCC-MNC, or as E2 Manager has it if that is not a valid PLMN id.
              nbId:
                type: string
                description: The base station's id within the network, as bits.
              functions:
                type: string
                description: The RAN functions in short, for `kubectl get`.
              ranFunctions:
                items:
                  properties:
                    id:
                      description: 'The node''s id for the function: an E2Subscription''s ranFunctionId.'
                      type: integer
                    oid:
                      description: The object identifier of its service model.
                      type: string
                    revision:
                      description: The function's revision.
                      type: integer
                    serviceModel:
                      type: string
                      description: 'The service model''s short name, by the function''s definition or else its OID: an E2SubscriptionSet''s
                        serviceModel.'
                    looksLike:
                      type: string
                      description: FlexRIC, if the function has the marks of that agent, which OAI links. It aborts on some
                        requests.
                    triggers:
                      items:
                        properties:
                          id:
                            description: Its number.
                            type: integer
                          name:
                            description: The node's name for it.
                            type: string
                        required:
                        - id
                        - name
                        type: object
                      type: array
                      description: 'In RC: the event trigger styles that the function offers.'
                    styles:
                      items:
                        properties:
                          type:
                            type: string
                            description: 'In RC: report, insert, policy or control. Every KPM style is a report.'
                          style:
                            description: The style's number.
                            type: integer
                          name:
                            description: The node's name for it.
                            type: string
                          measurements:
                            items:
                              type: string
                            type: array
                            description: 'In KPM: the measurements that the node offers in this style.'
                          measurementIds:
                            items:
                              properties:
                                id:
                                  description: Its number.
                                  type: integer
                                name:
                                  description: The node's name for it.
                                  type: string
                              required:
                              - id
                              - name
                              type: object
                            type: array
                            description: 'In KPM: those of them that the node also gives an id.'
                          trigger:
                            type: integer
                            description: 'In RC: the event trigger style that goes with it.'
                          action:
                            properties:
                              id:
                                description: Its number.
                                type: integer
                              name:
                                description: The node's name for it.
                                type: string
                            required:
                            - id
                            - name
                            type: object
                            description: 'In RC: the insert indication, policy action or control action. A style is listed
                              once for each.'
                          parameters:
                            items:
                              properties:
                                id:
                                  description: Its number.
                                  type: integer
                                name:
                                  description: The node's name for it.
                                  type: string
                              required:
                              - id
                              - name
                              type: object
                            type: array
                            description: 'In RC: the RAN parameters that it offers, with the nested ones.'
                        required:
                        - style
                        - name
                        type: object
                      type: array
                      description: What the function can be asked for, where its definition can be read.
                    problem:
                      type: string
                      description: Why styles are missing. The function can be subscribed to all the same.
                  required:
                  - id
                  - oid
                  - revision
                  type: object
                type: array
                description: The RAN functions that the node announced.
              message:
                type: string
                description: Why the RAN functions are unknown, if they are.
            type: object
