{{- $namespace := include "submgr.namespace" . }}
{{- if and .Values.enabled .Values.preflightOnly }}
  {{- if lookup "apps/v1" "Deployment" $namespace "submgr" }}
    {{- fail "preflightOnly would remove the operator that is installed. Set it to false; `helm test` works without it" }}
  {{- end }}
{{- else if .Values.enabled }}
---
{{ include "submgr.deployment" . | fromJson | toYaml }}
  {{- range include "submgr.load" (list . $namespace "base/deployment.yaml") | fromJsonArray | rest }}
---
{{ toYaml . }}
  {{- end }}
  {{- include "submgr.print" (list . $namespace "base/services.yaml") }}
  {{- if .Values.networkPolicy.enabled }}
    {{- $policy := include "submgr.load" (list . $namespace "base/network-policy.yaml") | fromJsonArray | first }}
    {{- if .Values.hardening.enabled }}
      {{- $xapps := index $policy.spec.ingress 1 }}
      {{- $_ := set $xapps "ports" (without $xapps.ports (dict "port" 8080.0)) }}
    {{- end }}
---
{{ toYaml $policy }}
  {{- end }}
  {{- if .Values.monitoring.enabled }}
    {{- range list "monitoring/pod-monitor.yaml" "monitoring/alerts.yaml" }}
      {{- include "submgr.print" (list $ $namespace . (pick $.Values.monitoring "labels")) }}
    {{- end }}
    {{- include "submgr.dashboard" (list . $namespace "submgr" "monitoring/dashboard.json") }}
  {{- end }}
{{- end }}
