apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: submgr-view
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [submgr.ricplt]
    resources: [e2subscriptions, e2subscriptionsets, e2nodes, a1policies, a1services, nearrtrics]
    verbs: [get, list, watch]
  # Who leads, and what the leader sees, for `submgr status`, `plan` and `explain`.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [submgr, submgr-a1]
    verbs: [get, list]
---
# Not part of the built-in edit role: a subscription can set policies on any node of the RAN. Bind it on purpose.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: submgr-edit
rules:
  - apiGroups: [submgr.ricplt]
    resources: [e2subscriptions, e2subscriptionsets, e2nodes]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
# For `submgr watch`, beside a cluster-wide submgr-view. Bind it in one namespace, and not in the operator's: it
# includes Leases.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: submgr-watch
rules:
  - apiGroups: [submgr.ricplt]
    resources: [e2subscriptions]
    verbs: [list, watch, create, patch, delete, deletecollection]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create, patch, delete]
