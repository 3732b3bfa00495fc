# Three replicas on a PostgreSQL that you provide. docs/deploy.md says how to use it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: roost
resources:
  - ../base
  - disruption-budget.yaml
patches:
  - path: deployment-patch.yaml
    target:
      kind: Deployment
      name: roost
  - path: no-claim.yaml
configMapGenerator:
  - name: roost-settings
    behavior: merge
    literals:
      # A pod that is told to stop still gets requests, until every proxy has heard of it.
      - ROOST_DRAIN_DELAY_SECONDS=5
      - ROOST_DRAIN_TIMEOUT_SECONDS=10
