{{- if and .Values.a1.enabled (not .Values.preflightOnly) }}
  {{- include "submgr.part" (list . .Values.a1 "overlays/a1") }}
  {{- range include "submgr.load" (list . .Values.a1.namespace "overlays/a1/rbac.yaml") | fromJsonArray }}
    {{- /* The Secret is kept, since it holds the credentials that users' NearRtRics name. */}}
    {{- if eq .kind "Secret" }}
      {{- $_ := set .metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
    {{- end }}
---
{{ toYaml . }}
  {{- end }}
  {{- include "submgr.print" (list . .Values.a1.namespace "overlays/a1/service.yaml") }}
{{- end }}
