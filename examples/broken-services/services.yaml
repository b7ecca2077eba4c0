# Two common mistakes, in front of healthy pods.
apiVersion: v1
kind: Service
metadata:
  name: wrong-selector
spec:
  selector: { app: infrabim }
  ports: [{ port: 80, targetPort: 8080 }]
---
apiVersion: v1
kind: Service
metadata:
  name: wrong-port
spec:
  selector: { app: infrabin }
  ports: [{ port: 80, targetPort: 8000 }]
