apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-the-backend
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/instance: db }
  ingress:
    - from:
        - podSelector:
            matchLabels: { role: backend }
