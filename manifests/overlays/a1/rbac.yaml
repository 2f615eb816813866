apiVersion: v1
kind: ServiceAccount
metadata:
  name: submgr-a1
---
# The service fills this from a configuration file. It is created here so that the service may create no Secret.
apiVersion: v1
kind: Secret
metadata:
  name: submgr-a1-configuration
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: submgr-a1
rules:
  - apiGroups: [submgr.ricplt]
    resources: [a1policies, a1services, nearrtrics]
    verbs: [get, list, watch, create, update, delete]
  # The finalizer.
  - apiGroups: [submgr.ricplt]
    resources: [a1policies]
    verbs: [patch]
  - apiGroups: [submgr.ricplt]
    resources: [a1policies/status, a1services/status, nearrtrics/status]
    verbs: [update]
  # Controllers' credentials and RICs' tokens. Add resourceNames to allow only the Secrets that your NearRtRics name, and the one below.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [submgr-a1-configuration]
    verbs: [patch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # The leader's label, which the Service selects.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  # It is set through the status subresource, which cannot change what a pod runs.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  # The last two make this account the Lease's owner, so that uninstalling removes it.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [submgr-a1]
    verbs: [get, update, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: submgr-a1
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: submgr-a1
subjects:
  - kind: ServiceAccount
    name: submgr-a1
