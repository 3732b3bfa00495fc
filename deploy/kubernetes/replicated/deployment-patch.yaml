- op: replace
  path: /spec/replicas
  value: 3
- op: replace
  path: /spec/strategy
  value:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
# The drain's delay, twice its timeout, and 10 seconds for the rest.
- op: replace
  path: /spec/template/spec/terminationGracePeriodSeconds
  value: 35
- op: replace
  path: /spec/template/spec/volumes
  value:
    - name: data
      emptyDir: {}
    - name: tmp
      emptyDir: {}
- op: add
  path: /spec/template/spec/topologySpreadConstraints
  value:
    - topologyKey: kubernetes.io/hostname
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          app.kubernetes.io/name: roost
# Named, so that no pod starts without them: each would make a database or a key of its own.
- op: add
  path: /spec/template/spec/containers/0/env/-
  value:
    name: ROOST_DATABASE_URL
    valueFrom:
      secretKeyRef:
        name: roost-secrets
        key: ROOST_DATABASE_URL
- op: add
  path: /spec/template/spec/containers/0/env/-
  value:
    name: ROOST_SECRET_KEY
    valueFrom:
      secretKeyRef:
        name: roost-secrets
        key: ROOST_SECRET_KEY
