apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: roost
resources:
  - namespace.yaml
  - rbac.yaml
  - claim.yaml
  - deployment.yaml
  - service.yaml
configMapGenerator:
  # An overlay adds settings with `behavior: merge`, and a change restarts Roost.
  - name: roost-settings
    literals:
      - ROOST_BACKEND=kubernetes
      - ROOST_AGENT_IMAGE=roost-agent:2026.9.6
