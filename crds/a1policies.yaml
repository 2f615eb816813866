# Generated from the models by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: a1policies.submgr.ricplt
spec:
  group: submgr.ricplt
  scope: Namespaced
  names:
    kind: A1Policy
    plural: a1policies
    singular: a1policy
    shortNames:
    - a1p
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
    - name: RIC
      type: string
      jsonPath: .spec.ric
    - name: Type
      type: string
      jsonPath: .spec.type
    - name: Service
      type: string
      jsonPath: .spec.service
      priority: 1
    - name: Enforcement
      type: string
      jsonPath: .status.enforcement.status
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
        description: An A1 policy, kept in force in one near-real-time RIC.
        required:
        - spec
        properties:
          spec:
            description: The policy, and the RIC it belongs in.
            properties:
              type:
                default: ''
                description: The policy type's id, as a string. Empty for a RIC that speaks STD 1.1.3.
                maxLength: 256
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
              service:
                default: ''
                description: The id of the service that owns the policy. It need not be registered.
                maxLength: 256
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
              policy:
                description: The policy object, of at most 64 KiB. It must match the type's JSON Schema.
                type: object
                x-kubernetes-preserve-unknown-fields: true
              transient:
                default: false
                description: Do not restore the policy when the RIC has lost it.
                type: boolean
              statusNotificationUri:
                default: ''
                description: Where the RIC is asked to send changes of the policy's status.
                maxLength: 2048
                pattern: ^((?i:https?)://[^\x00-\x20]+)?$
                type: string
              id:
                maxLength: 256
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
                description: 'The policy''s id in the RIC and in the REST APIs, in its exact spelling. Default: metadata.name.'
              ric:
                description: The id of a NearRtRic in this namespace.
                maxLength: 256
                minLength: 1
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
                x-kubernetes-validations:
                - message: ric cannot be changed; delete the resource and create another
                  rule: self == oldSelf
            required:
            - policy
            - ric
            type: object
            x-kubernetes-validations:
            - message: id cannot be changed; delete the resource and create another
              rule: has(self.id) == has(oldSelf.id) && (!has(self.id) || self.id == oldSelf.id)
          status:
            description: What the RIC made of the policy.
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
              accepted:
                properties:
                  type:
                    default: ''
                    description: The policy type's id, as a string. Empty for a RIC that speaks STD 1.1.3.
                    maxLength: 256
                    pattern: ^[^\x00-\x1f\x7f]*$
                    type: string
                  service:
                    default: ''
                    description: The id of the service that owns the policy. It need not be registered.
                    maxLength: 256
                    pattern: ^[^\x00-\x1f\x7f]*$
                    type: string
                  policy:
                    description: The policy object, of at most 64 KiB. It must match the type's JSON Schema.
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                  transient:
                    default: false
                    description: Do not restore the policy when the RIC has lost it.
                    type: boolean
                  statusNotificationUri:
                    default: ''
                    description: Where the RIC is asked to send changes of the policy's status.
                    maxLength: 2048
                    pattern: ^((?i:https?)://[^\x00-\x20]+)?$
                    type: string
                required:
                - policy
                type: object
                description: The last version that the RIC accepted. It stays in force, and is restored, while the spec is
                  refused.
              lastModified:
                type: string
                description: When that version was accepted.
                format: date-time
              enforcement:
                properties:
                  status:
                    description: Whether the RIC says that it enforces the policy.
                    enum:
                    - ENFORCED
                    - NOT_ENFORCED
                    - UNDEFINED
                    type: string
                    maxLength: 63
                  reason:
                    type: string
                    description: The RIC's reason.
                required:
                - status
                type: object
                description: The RIC's latest word on enforcement.
              refusal:
                properties:
                  status:
                    description: The RIC's HTTP status; 400 also when the policy failed the check that comes before sending.
                    type: integer
                  message:
                    description: What was wrong.
                    type: string
                required:
                - status
                - message
                type: object
                description: Why the RIC does not have the spec's version.
              inDoubt:
                type: boolean
                description: A request's outcome is unknown, so the RIC may hold another version until the policy is sent
                  again.
            type: object
            default:
              observedGeneration: -1
