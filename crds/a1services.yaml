# Generated from the models by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: a1services.submgr.ricplt
spec:
  group: submgr.ricplt
  scope: Namespaced
  names:
    kind: A1Service
    plural: a1services
    singular: a1service
    shortNames:
    - a1svc
    categories:
    - ric
  versions:
  - name: v1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Id
      type: string
      jsonPath: .spec.id
      priority: 1
    - name: Keep-alive
      type: integer
      jsonPath: .spec.keepAliveIntervalSeconds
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
        description: An rApp or other client that owns A1 policies.
        required:
        - spec
        properties:
          spec:
            description: The service's registration.
            properties:
              id:
                maxLength: 256
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
                description: 'The service''s name in policies and in the REST APIs, in its exact spelling. Default: metadata.name.'
              keepAliveIntervalSeconds:
                default: 0
                description: A service that registered through an API expires after this long without activity. 0 is never.
                maximum: 2147483647
                minimum: 0
                type: integer
              callbackUrl:
                default: ''
                description: Called after a RIC has been synchronised. Anything but an http:// or https:// URL is kept, and
                  never called.
                maxLength: 2048
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
              callbackFormat:
                default: Json
                description: Json is a POST as /a1-policy/v2 has it; Text is a PUT as the API guide has it.
                enum:
                - Json
                - Text
                type: string
                maxLength: 63
            type: object
            x-kubernetes-validations:
            - message: id cannot be changed; delete the resource and create another
              rule: has(self.id) == has(oldSelf.id) && (!has(self.id) || self.id == oldSelf.id)
          status:
            description: What the operator last observed.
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
            type: object
            default:
              observedGeneration: -1
