{{- if .Values.enabled }}
{{- $namespace := include "submgr.namespace" . }}
{{- include "submgr.print" (list . $namespace "base/rbac.yaml") }}
{{- include "submgr.print" (list . $namespace "base/user-roles.yaml") }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: submgr-config
  namespace: {{ quote $namespace }}
data:
  submgr-config.yaml: |
    {{- include "submgr.settings" . | nindent 4 }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: submgr-env
  namespace: {{ quote $namespace }}
data:
  {{- include "submgr.env" . | trim | nindent 2 }}
{{- end }}
