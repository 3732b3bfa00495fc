# docs/deploy.md says how to use the chart. Install one release in a namespace of its own.

image:
  repository: roost
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: ""
# Names of Secrets, for Roost's own image.
imagePullSecrets: []

# Any ROOST_ setting of docs/settings.md, written as its variable would be. A change restarts Roost.
settings:
  ROOST_BACKEND: kubernetes
  ROOST_AGENT_IMAGE: roost-agent:2026.9.6
# A Secret that you create, with the secret settings such as ROOST_SECRET_KEY.
existingSecret: roost-secrets

# True if that Secret has a PostgreSQL URL as ROOST_DATABASE_URL. Roost then needs no claim.
externalDatabase: false
# More than one needs externalDatabase.
replicas: 1

# The claim for the data folder. Helm leaves it in place when the release no longer has it.
persistence:
  size: 10Gi
  storageClass: ""
  existingClaim: ""

ingress:
  enabled: false
  # Also the default for ROOST_PUBLIC_URL, with https.
  host: ""
  className: ""
  # Empty leaves the certificate to the controller, or to a load balancer in front of it.
  tlsSecretName: ""
  annotations: {}

# For the Prometheus Operator. The Secret must then have ROOST_METRICS_TOKEN.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# The rest is for Roost's own pods. Agents' pods are placed through `settings`.
resources:
  requests:
    cpu: 250m
    memory: 512Mi
  limits:
    memory: 2Gi
nodeSelector: {}
tolerations: []
affinity: {}
podAnnotations: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
