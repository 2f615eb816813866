# Where $(RIC_NAMESPACE) is filled in, besides commands.
varReference:
  - {kind: ConfigMap, path: data}
  - {kind: Service, path: metadata/name}
  - {path: spec/template/metadata/labels}
  - {path: spec/template/spec/containers/envFrom/configMapRef/name}
