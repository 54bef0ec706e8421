# For a GitRepository named platform that holds a copy of charts/millrace, and the jobs in ./jobs.
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata:
  name: millrace
  namespace: flux-system
spec:
  interval: 10m
  releaseName: millrace
  targetNamespace: millrace
  install:
    createNamespace: true
  chart:
    spec:
      chart: ./charts/millrace
      sourceRef: { kind: GitRepository, name: platform }
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: stream-jobs
  namespace: flux-system
spec:
  interval: 10m
  # Until the chart has installed the CRD, applying fails and is tried again.
  retryInterval: 30s
  sourceRef: { kind: GitRepository, name: platform }
  path: ./jobs
  # A job that is pruned and comes back resumes at its checkpoint.
  prune: true
  # Jobs follow kstatus, so this waits for Ready and fails on Stalled.
  wait: true
  timeout: 5m
