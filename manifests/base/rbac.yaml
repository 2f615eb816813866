apiVersion: v1
kind: ServiceAccount
metadata:
  name: submgr
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: submgr
rules:
  - apiGroups: [submgr.ricplt]
    resources: [e2subscriptions]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [submgr.ricplt]
    resources: [e2nodes]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [submgr.ricplt]
    resources: [e2subscriptionsets]
    verbs: [get, list, watch]
  # The last lets a set's children hold up its foreground deletion.
  - apiGroups: [submgr.ricplt]
    resources: [e2subscriptions/status, e2subscriptionsets/status, e2subscriptionsets/finalizers]
    verbs: [update]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # To see whether a `submgr watch` is still alive.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: submgr
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: submgr
subjects:
  - kind: ServiceAccount
    name: submgr
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: submgr
rules:
  # Tombstones.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [list, create, patch, delete]
  # The leader's label, which the Services select.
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
    resourceNames: [submgr]
    verbs: [get, update, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: submgr
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: submgr
subjects:
  - kind: ServiceAccount
    name: submgr
