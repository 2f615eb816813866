{{- /* Helm would never upgrade them in a crds/ directory. They are kept, since deleting one deletes its resources. */}}
{{- if .Values.crds.install }}
{{- range (.Files.Get "files/crds/kustomization.yaml" | fromYaml).resources }}
{{- $crd := $.Files.Get (print "files/crds/" .) | fromYaml }}
---
{{ merge $crd (dict "metadata" (dict "annotations" (dict "helm.sh/resource-policy" "keep"))) | toYaml }}
{{- end }}
{{- end }}
