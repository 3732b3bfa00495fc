apiVersion: v1
kind: Service
metadata:
  name: roost
  namespace: {{ .Release.Namespace | quote }}
  labels:
    app.kubernetes.io/name: roost
spec:
  selector:
    app.kubernetes.io/name: roost
  ports:
    - name: http
      port: 8000
      targetPort: http
