apiVersion: v2
name: submgr-operator
description: O-RAN Subscription Manager and A1 policy service as Kubernetes operators
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.28.0-0"
keywords: [o-ran, ric, e2, a1]
