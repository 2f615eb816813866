{{- if and .Values.a1.enabled (not .Values.preflightOnly) }}
  {{- include "submgr.part" (list . .Values.a1 "overlays/a1") }}
  {{- include "submgr.print" (list . .Values.a1.namespace "overlays/a1/rbac.yaml") }}
  {{- include "submgr.print" (list . .Values.a1.namespace "overlays/a1/service.yaml") }}
{{- end }}
