# The account and rights of a Roost that runs outside the cluster, with a kubeconfig.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: roost-outside
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: roost-outside
rules:
  # Server-side apply needs `patch`, and `create` for what is not there yet.
  - apiGroups: [""]
    resources: [configmaps, persistentvolumeclaims, secrets, services]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  # From outside the cluster, Roost reaches agents through the API server.
  - apiGroups: [""]
    resources: [pods/portforward]
    verbs: [get, create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: roost-outside
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: roost-outside
subjects:
  - kind: ServiceAccount
    name: roost-outside
