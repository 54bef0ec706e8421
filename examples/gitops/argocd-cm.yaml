# Merge this into Argo CD's own argocd-cm. Without it, a failed job leaves its application green.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
  namespace: argocd
data:
  resource.customizations.health.millrace.dev_KafkaStreamJob: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for the Millrace operator." }
    end
    local health = { Ready = "Healthy", Reconciling = "Progressing", Stalled = "Degraded" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        return { status = health[condition.type], message = condition.message }
      end
    end
    return { status = "Progressing", message = "Waiting for the Millrace operator." }
