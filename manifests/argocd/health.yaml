# kubectl -n argocd patch configmap argocd-cm --patch-file manifests/argocd/health.yaml
data:
  resource.customizations.health.submgr.ricplt_E2Subscription: &health |
    local status = obj.status or {}
    if status.observedGeneration == obj.metadata.generation then
      local health = {Ready = "Healthy", Reconciling = "Progressing", Stalled = "Degraded", Suspended = "Suspended"}
      for _, condition in ipairs(status.conditions or {}) do
        if condition.status == "True" and health[condition.type] then
          return {status = health[condition.type], message = condition.message}
        end
      end
    end
    return {status = "Progressing", message = "the operator has not reported on this spec"}
  resource.customizations.health.submgr.ricplt_E2SubscriptionSet: *health
