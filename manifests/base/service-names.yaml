# The Services are renamed last, so that an overlay's patch finds them by their usual names, with or without a namespace.
apiVersion: builtin
kind: PatchTransformer
metadata:
  name: submgr-http
target: {kind: Service, name: service-ricplt-submgr-http}
patch: '[{"op": "replace", "path": "/metadata/name", "value": "service-$(RIC_NAMESPACE)-submgr-http"}]'
---
apiVersion: builtin
kind: PatchTransformer
metadata:
  name: submgr-rmr
target: {kind: Service, name: service-ricplt-submgr-rmr}
patch: '[{"op": "replace", "path": "/metadata/name", "value": "service-$(RIC_NAMESPACE)-submgr-rmr"}]'
