apiVersion: apps/v1
kind: Deployment
metadata:
  name: roost
spec:
  # SQLite has room for one server.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: roost
  template:
    metadata:
      labels:
        # Each instance's NetworkPolicy admits the pods with this label.
        app.kubernetes.io/name: roost
    spec:
      serviceAccountName: roost
      # Otherwise the Service would set ROOST_PORT, to a URL.
      enableServiceLinks: false
      # At least ROOST_DRAIN_DELAY_SECONDS + 2 * ROOST_DRAIN_TIMEOUT_SECONDS + 10.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        # Otherwise every start would open Roost's private files to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: roost
          image: roost:0.1.0
          ports:
            - name: http
              containerPort: 8000
          env:
            - name: ROOST_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
          envFrom:
            - configMapRef:
                name: roost-settings
            - secretRef:
                name: roost-secrets
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          startupProbe:
            httpGet:
              path: /health/live
              port: http
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          readinessProbe:
            httpGet:
              path: /health/ready
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /health/live
              port: http
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          volumeMounts:
            - name: data
              mountPath: /data
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: roost-data
        - name: tmp
          emptyDir: {}
