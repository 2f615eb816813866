{{/*
The chart has no copy of the manifests. files/ links to them, and the templates read them and apply the values.
*/}}

{{- define "submgr.namespace" -}}
{{- .Values.namespace | default .Release.Namespace -}}
{{- end }}

{{/*
Takes the root, a namespace and a file. Gives the file's objects as a JSON list, moved into that namespace.
*/}}
{{- define "submgr.load" -}}
{{- $root := index . 0 }}
{{- $namespace := index . 1 }}
{{- $ric := include "submgr.namespace" $root }}
{{- $text := $root.Files.Get (print "files/" (index . 2)) | required (print "the chart lacks files/" (index . 2)) }}
{{- $text = $text | replace "service-ricplt-" (printf "service-%s-" $ric) }}
{{- $text = $text | replace "metadata.name: ricplt}" (printf "metadata.name: %q}" $ric) }}
{{- $text = $text | replace "metadata.name: monitoring}" (printf "metadata.name: %q}" $root.Values.monitoring.namespace) }}
{{- $text = $text | replace "submgr-collector.ricwatch" (print "submgr-collector." $root.Values.collector.namespace) }}
{{- $objects := list }}
{{- range splitList "\n---\n" $text }}
  {{- $object := fromYaml . }}
  {{- if not (has $object.kind (list "ClusterRole" "ClusterRoleBinding" "Namespace")) }}
    {{- $_ := set $object.metadata "namespace" $namespace }}
  {{- end }}
  {{- range $object.subjects }}
    {{- $_ := set . "namespace" $namespace }}
  {{- end }}
  {{- $objects = append $objects $object }}
{{- end }}
{{- toJson $objects }}
{{- end }}

{{/*
Takes the same as submgr.load, and then optionally metadata to add. Prints the objects.
*/}}
{{- define "submgr.print" -}}
{{- $metadata := slice . 3 | first | default dict }}
{{- range include "submgr.load" . | fromJsonArray }}
---
{{ mergeOverwrite . (dict "metadata" $metadata) | toYaml }}
{{- end }}
{{- end }}

{{/*
Takes the root, a Deployment and the values of its part, and applies those to it.
*/}}
{{- define "submgr.configure" -}}
{{- $image := (index . 0).Values.image }}
{{- $deployment := index . 1 }}
{{- $values := index . 2 }}
{{- $pod := $deployment.spec.template }}
{{- $container := first $pod.spec.containers }}
{{- if hasKey $values "replicas" }}
  {{- $_ := set $deployment.spec "replicas" $values.replicas }}
{{- end }}
{{- $_ := set $container "image" (list $image.repository $image.tag | compact | join ":") }}
{{- $_ := set $container "imagePullPolicy" $image.pullPolicy }}
{{- $_ := set $container "resources" $values.resources }}
{{- $_ := set $container "command" (concat $container.command ($values.args | default list)) }}
{{- $_ := merge $pod.metadata.labels ($values.podLabels | default dict) }}
{{- $_ := mergeOverwrite $pod.metadata.annotations ($values.podAnnotations | default dict) }}
{{- range $key, $value := pick $values "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
  {{- if $value }}
    {{- $_ := set $pod.spec $key $value }}
  {{- end }}
{{- end }}
{{- range $image.pullSecrets }}
  {{- $_ := set $pod.spec "imagePullSecrets" (append ($pod.spec.imagePullSecrets | default list) (dict "name" .)) }}
{{- end }}
{{- end }}

{{/*
Takes the root, the values of the collector or the A1 service, and its overlay. Prints its namespace and Deployment.
The namespace outlasts the release, since users keep their resources there.
*/}}
{{- define "submgr.part" -}}
{{- $root := index . 0 }}
{{- $values := index . 1 }}
{{- $shared := has $values.namespace (list (include "submgr.namespace" $root) $root.Release.Namespace) }}
{{- if and $values.createNamespace (not $shared) (not (lookup "v1" "Namespace" "" $values.namespace)) }}
  {{- $metadata := dict "name" $values.namespace "annotations" (dict "helm.sh/resource-policy" "keep") }}
  {{- include "submgr.print" (list $root "" (print (index . 2) "/namespace.yaml") $metadata) }}
{{- end }}
{{- range include "submgr.load" (list $root $values.namespace (print (index . 2) "/deployment.yaml")) | fromJsonArray }}
  {{- include "submgr.configure" (list $root . $values) }}
---
{{ toYaml . }}
{{- end }}
{{- end }}

{{/*
Takes the root, a namespace, the dashboard's name and its file.
*/}}
{{- define "submgr.dashboard" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ index . 2 }}-dashboard
  namespace: {{ index . 1 | quote }}
  labels: {{ toJson (index . 0).Values.monitoring.dashboardLabels }}
data:
  {{ index . 2 }}.json: {{ (index . 0).Files.Get (print "files/" (index . 3)) | toJson }}
{{- end }}
