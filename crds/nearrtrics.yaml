# Generated from the models by `make crds`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: nearrtrics.submgr.ricplt
spec:
  group: submgr.ricplt
  scope: Namespaced
  names:
    kind: NearRtRic
    plural: nearrtrics
    singular: nearrtric
    shortNames:
    - nrtric
    categories:
    - ric
  versions:
  - name: v1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: State
      type: string
      jsonPath: .status.state
    - name: Dialect
      type: string
      jsonPath: .status.dialect
    - name: Foreign
      type: integer
      jsonPath: .status.foreignPolicyCount
    - name: Address
      type: string
      jsonPath: .spec.baseUrl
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
        description: A near-real-time RIC that A1 policies are kept in.
        required:
        - spec
        properties:
          spec:
            description: Where the RIC is and how to speak to it.
            properties:
              id:
                maxLength: 256
                pattern: ^[^\x00-\x1f\x7f]*$
                type: string
                description: 'The RIC''s name in policies and in the REST APIs, in its exact spelling. Default: metadata.name.'
              baseUrl:
                description: The address of the RIC's A1 interface, without the dialect's path and without credentials.
                maxLength: 2048
                pattern: ^(?i:https?)://[^/@?#\x00-\x20]+(/[^?#\x00-\x20]*)?$
                type: string
              managedElementIds:
                items:
                  maxLength: 256
                  pattern: ^[^\x00-\x1f\x7f]*$
                  type: string
                maxItems: 10000
                type: array
                description: The network elements that this RIC manages.
              dialect:
                enum:
                - OSC_2.1.0
                - STD_1.1.3
                - STD_2.0.0
                - GO_MEDIATOR
                type: string
                description: 'The version of A1 to speak. Default: detected.'
                maxLength: 63
              controller:
                properties:
                  baseUrl:
                    description: The controller's address, without /restconf or /rests.
                    maxLength: 2048
                    pattern: ^(?i:https?)://[^/@?#\x00-\x20]+(/[^?#\x00-\x20]*)?$
                    type: string
                  secretName:
                    description: The Secret in this namespace that holds the credentials.
                    maxLength: 253
                    minLength: 1
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  usernameKey:
                    default: username
                    description: The Secret's key for the user name.
                    maxLength: 253
                    type: string
                  passwordKey:
                    default: password
                    description: The Secret's key for the password.
                    maxLength: 253
                    type: string
                required:
                - baseUrl
                - secretName
                type: object
                description: 'The SDNC controller that every call goes through. Default: the RIC is called directly.'
              caBundle:
                maxLength: 65536
                type: string
                description: PEM authorities to trust for HTTPS to the RIC or its controller, in place of the service's.
              certificateSha256:
                maxLength: 95
                pattern: ^[0-9A-Fa-f]{2}(:?[0-9A-Fa-f]{2}){31}$
                type: string
                description: The fingerprint of the one certificate to accept from the RIC or its controller, in place of
                  any authority.
              bearerToken:
                properties:
                  secretName:
                    description: The Secret in this namespace that holds the token.
                    maxLength: 253
                    minLength: 1
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  key:
                    default: token
                    description: The Secret's key for the token.
                    maxLength: 253
                    type: string
                required:
                - secretName
                type: object
                description: A token to send with each call to a RIC that has no controller.
            required:
            - baseUrl
            type: object
            x-kubernetes-validations:
            - message: id cannot be changed; delete the resource and create another
              rule: has(self.id) == has(oldSelf.id) && (!has(self.id) || self.id == oldSelf.id)
          status:
            description: What the last check of the RIC found.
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
              state:
                enum:
                - UNAVAILABLE
                - SYNCHRONIZING
                - AVAILABLE
                type: string
                description: Whether the RIC answers, and whether its policies are being restored after an outage.
                maxLength: 63
              dialect:
                enum:
                - OSC_2.1.0
                - STD_1.1.3
                - STD_2.0.0
                - GO_MEDIATOR
                type: string
                description: The version of A1 in use.
                maxLength: 63
              policyTypes:
                items:
                  properties:
                    id:
                      description: The type's id; empty for a dialect that has no types.
                      type: string
                    schema:
                      type: object
                      description: The JSON Schema of its policies. Left out once the schemas fill 256 KiB.
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                  - id
                  type: object
                type: array
                description: The policy types that the RIC last listed.
              foreignPolicyCount:
                type: integer
                description: How many policies in the RIC no A1Policy describes.
              foreignPolicies:
                items:
                  properties:
                    type:
                      description: The policy's type.
                      type: string
                    id:
                      description: The policy's id.
                      type: string
                  required:
                  - type
                  - id
                  type: object
                type: array
                description: The first 20 of them.
              pendingDeletes:
                items:
                  properties:
                    type:
                      description: The policy's type.
                      type: string
                    id:
                      description: The policy's id.
                      type: string
                  required:
                  - type
                  - id
                  type: object
                type: array
                description: Deleted policies that the RIC may still hold. They are removed there as soon as it answers.
            type: object
            default:
              observedGeneration: -1
