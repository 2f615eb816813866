openapi: 3.0.3
info:
  title: A1 policy service, R1 API
  version: "1"
  description: >-
    Keeps A1 policies in force in near-real-time RICs. Each policy, service and RIC is also a Kubernetes resource.
    A replica that does not lead answers 503.
servers:
  - url: /a1-policy-management/v1
paths:
  /policies:
    get:
      operationId: listPolicies
      summary: List the policies that a RIC has accepted. Filters combine.
      parameters:
        - $ref: "#/components/parameters/TypeFilter"
        - $ref: "#/components/parameters/RicFilter"
        - $ref: "#/components/parameters/ServiceFilter"
        - $ref: "#/components/parameters/TypeNameFilter"
      responses:
        "200":
          description: The policies, ordered by id.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [policyId, nearRtRicId]
                  properties: {policyId: {type: string}, nearRtRicId: {type: string}}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
    post:
      operationId: createPolicy
      summary: Create a policy in a RIC.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/NewPolicy"}}}
      responses:
        "201":
          description: The RIC has accepted the policy, and that is stored.
          headers:
            Location: {description: The path of the new policy., required: true, schema: {type: string}}
          content: {application/json: {schema: {$ref: "#/components/schemas/NewPolicy"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "404": {$ref: "#/components/responses/Unknown"}
        "409": {$ref: "#/components/responses/Conflict"}
        "423": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Failed"}
  /policies/{policyId}:
    parameters:
      - $ref: "#/components/parameters/PolicyId"
    get:
      operationId: getPolicy
      summary: Read the policy object that is in force.
      responses:
        "200": {$ref: "#/components/responses/Policy"}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
    put:
      operationId: updatePolicy
      summary: Replace the policy object. The policy keeps its RIC, type and owner.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/PolicyObject"}}}
      responses:
        "200": {$ref: "#/components/responses/Policy"}
        "400": {$ref: "#/components/responses/Invalid"}
        "404": {$ref: "#/components/responses/Unknown"}
        "409": {$ref: "#/components/responses/Conflict"}
        "423": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Failed"}
    delete:
      operationId: deletePolicy
      summary: Delete a policy. If its RIC fails, the error is passed on and the delete is finished later.
      responses:
        "204": {description: The policy is gone.}
        "404": {$ref: "#/components/responses/Unknown"}
        "409": {$ref: "#/components/responses/Conflict"}
        "423": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Failed"}
  /policies/{policyId}/status:
    parameters:
      - $ref: "#/components/parameters/PolicyId"
    get:
      operationId: getPolicyStatus
      summary: Ask the RIC whether it enforces the policy.
      responses:
        "200":
          description: The RIC's own status document.
          content: {application/json: {schema: {type: object}}}
        "404": {$ref: "#/components/responses/Unknown"}
        "423": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Failed"}
  /policy-types:
    get:
      operationId: listPolicyTypes
      summary: List each policy type once for each RIC that has it.
      parameters:
        - $ref: "#/components/parameters/RicFilter"
        - $ref: "#/components/parameters/TypeNameFilter"
        - name: compatibleWithVersion
          in: query
          description: Only types of this major version and at least this minor one. It needs typeName.
          schema: {type: string, pattern: "^[0-9]{1,9}(\\.[0-9]{1,9}){2}$"}
      responses:
        "200":
          description: The types.
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [policyTypeId, nearRtRicId]
                  properties: {policyTypeId: {type: string}, nearRtRicId: {type: string}}
        "400": {$ref: "#/components/responses/Invalid"}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
  /policy-types/{policyTypeId}:
    get:
      operationId: getPolicyType
      summary: Read a type's JSON Schema.
      parameters:
        - {name: policyTypeId, in: path, required: true, schema: {$ref: "#/components/schemas/Id"}}
      responses:
        "200":
          description: The schema, with the type's id as its title. The status schema is always null.
          content:
            application/json:
              schema:
                type: object
                required: [policySchema]
                properties: {policySchema: {type: object}, statusSchema: {type: object, nullable: true}}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
  /rics:
    get:
      operationId: listRics
      summary: List the RICs.
      parameters:
        - $ref: "#/components/parameters/TypeFilter"
      responses:
        "200":
          description: The RICs, ordered by id.
          content:
            application/json:
              schema:
                type: object
                required: [rics]
                properties: {rics: {type: array, items: {$ref: "#/components/schemas/Ric"}}}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
  /rics/{ricId}:
    get:
      operationId: getRic
      summary: Read one RIC.
      parameters:
        - {name: ricId, in: path, required: true, schema: {$ref: "#/components/schemas/Id"}}
      responses:
        "200":
          description: The RIC.
          content: {application/json: {schema: {$ref: "#/components/schemas/Ric"}}}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
  /services:
    get:
      operationId: listServices
      summary: List the registered services.
      parameters:
        - $ref: "#/components/parameters/ServiceFilter"
      responses:
        "200":
          description: The services, without the passwords in their callback URLs.
          content:
            application/json:
              schema:
                type: object
                required: [serviceList]
                properties:
                  serviceList:
                    type: array
                    items:
                      allOf:
                        - $ref: "#/components/schemas/Service"
                        - required: [timeSinceLastActivitySeconds]
                          properties: {timeSinceLastActivitySeconds: {type: integer}}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
    put:
      operationId: putService
      summary: Register a service, or replace its registration.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Service"}}}
      responses:
        "200": {description: The registration was replaced.}
        "201": {description: The service is new.}
        "400": {$ref: "#/components/responses/Invalid"}
        "409": {$ref: "#/components/responses/Conflict"}
        default: {$ref: "#/components/responses/Failed"}
  /services/{serviceId}:
    parameters:
      - $ref: "#/components/parameters/ServiceId"
    delete:
      operationId: deleteService
      summary: Delete a service and the policies that it made through an API.
      responses:
        "204": {description: The service is gone.}
        "404": {$ref: "#/components/responses/Unknown"}
        "409": {$ref: "#/components/responses/Conflict"}
        default: {$ref: "#/components/responses/Failed"}
  /services/{serviceId}/keepalive:
    parameters:
      - $ref: "#/components/parameters/ServiceId"
    put:
      operationId: keepServiceAlive
      summary: Start the service's keep-alive interval again.
      responses:
        "200": {description: The service is still registered.}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
  /configuration:
    get:
      operationId: getConfiguration
      summary: Read the configuration as it was given, less its secrets.
      responses:
        "200":
          description: The configuration.
          content: {application/json: {schema: {$ref: "#/components/schemas/Configuration"}}}
        "404": {$ref: "#/components/responses/Unknown"}
        default: {$ref: "#/components/responses/Failed"}
    put:
      operationId: putConfiguration
      summary: Replace the configuration. Without --allow-config-changes the answer is 403.
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Configuration"}}}
      responses:
        "200": {description: The configuration is stored and in force.}
        "400": {$ref: "#/components/responses/Invalid"}
        "409": {$ref: "#/components/responses/Conflict"}
        default: {$ref: "#/components/responses/Failed"}
  /status:
    get:
      operationId: getStatus
      summary: Ask whether this replica serves the APIs.
      responses:
        "200":
          description: It does.
          content:
            application/json:
              schema: {type: object, required: [status], properties: {status: {type: string, enum: [success]}}}
        default: {$ref: "#/components/responses/Failed"}
components:
  parameters:
    PolicyId: {name: policyId, in: path, required: true, schema: {$ref: "#/components/schemas/Id"}}
    ServiceId: {name: serviceId, in: path, required: true, schema: {$ref: "#/components/schemas/Id"}}
    RicFilter: {name: nearRtRicId, in: query, description: Only this RIC., schema: {type: string}}
    ServiceFilter: {name: serviceId, in: query, description: Only this service., schema: {type: string}}
    TypeFilter: {name: policyTypeId, in: query, description: Only this type., schema: {type: string}}
    TypeNameFilter:
      name: typeName
      in: query
      description: Only types whose id is this name, alone or followed by an underscore and a version.
      schema: {type: string}
  responses:
    Policy:
      description: The policy object.
      content: {application/json: {schema: {$ref: "#/components/schemas/PolicyObject"}}}
    Invalid:
      description: The request is malformed, or the policy does not suit its RIC or its type's schema.
      content: &problem {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unknown: {description: Something that the request names does not exist., content: *problem}
    Conflict: {description: "The id is in use, or a user has declared the resource.", content: *problem}
    Unavailable: {description: The RIC is UNAVAILABLE., content: *problem}
    Failed:
      description: >-
        413 is for a request past a limit, and 502 for a RIC that did not answer. After 503 the change may still take
        effect, so repeat the request. A RIC's refusal is passed on with its status.
      content: *problem
  schemas:
    Id: {type: string, minLength: 1, maxLength: 256}
    PolicyObject: {type: object, description: At most 64 KiB that match the type's schema.}
    NewPolicy:
      type: object
      required: [nearRtRicId, policyTypeId, policyObject]
      properties:
        nearRtRicId: {$ref: "#/components/schemas/Id"}
        policyTypeId: {type: string, maxLength: 256, description: Empty for a RIC that has no types.}
        policyObject: {$ref: "#/components/schemas/PolicyObject"}
        policyId: {type: string, maxLength: 256, description: "It is trimmed. Without one, a UUID is chosen."}
        serviceId: {type: string, maxLength: 256, description: "The owner, who need not be registered."}
        transient: {type: boolean, default: false, description: Do not restore the policy when the RIC has lost it.}
    Ric:
      type: object
      required: [ricId, managedElementIds, policyTypeIds, state]
      properties:
        ricId: {type: string}
        managedElementIds: {type: array, items: {type: string}}
        policyTypeIds: {type: array, items: {type: string}}
        state: {type: string, enum: [AVAILABLE, SYNCHRONIZING, UNAVAILABLE]}
    Service:
      type: object
      required: [serviceId]
      properties:
        serviceId: {$ref: "#/components/schemas/Id"}
        keepAliveIntervalSeconds:
          type: integer
          minimum: 0
          maximum: 2147483647
          description: The service expires with its policies after this long without activity. 0 is never.
        callbackUrl:
          type: string
          maxLength: 2048
          description: >-
            An absolute URL. If it is HTTP or HTTPS, it gets a POST of {"ric_id": "...", "event_type": "AVAILABLE"}
            when a RIC has been synchronised.
    Configuration:
      type: object
      description: The content of application_configuration.json.
      required: [config]
      properties:
        config: {type: object, required: [ric], properties: {ric: {type: array, items: {type: object}}}}
    Problem:
      type: object
      required: [status, detail]
      properties: {status: {type: integer}, detail: {type: string}}
