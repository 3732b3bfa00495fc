apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: roost-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
