{{- if and .Values.collector.enabled (not .Values.preflightOnly) }}
  {{- if not .Values.enabled }}
    {{- fail "collector.enabled needs the operator, but enabled is false" }}
  {{- end }}
  {{- $namespace := .Values.collector.namespace }}
  {{- include "submgr.part" (list . .Values.collector "overlays/collector") }}
  {{- include "submgr.print" (list . $namespace "overlays/collector/rbac.yaml") }}
  {{- include "submgr.print" (list . $namespace "overlays/collector/service.yaml") }}
  {{- include "submgr.dashboard" (list . $namespace "submgr-collector" "overlays/collector/dashboard.json") }}
  {{- if .Values.networkPolicy.enabled }}
    {{- include "submgr.print" (list . $namespace "overlays/collector/network-policy.yaml") }}
  {{- end }}
  {{- if .Values.monitoring.enabled }}
    {{- range list "overlays/collector-monitoring/pod-monitor.yaml" "overlays/collector-monitoring/alerts.yaml" }}
      {{- include "submgr.print" (list $ $namespace . (pick $.Values.monitoring "labels")) }}
    {{- end }}
  {{- end }}
{{- end }}
