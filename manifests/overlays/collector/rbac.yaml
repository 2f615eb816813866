apiVersion: v1
kind: ServiceAccount
metadata:
  name: submgr-collector
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: submgr-collector
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: submgr-view
subjects:
  - kind: ServiceAccount
    name: submgr-collector
---
# The collector itself only reads. This is for `submgr watch` in its pod.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: submgr-collector
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: submgr-watch
subjects:
  - kind: ServiceAccount
    name: submgr-collector
