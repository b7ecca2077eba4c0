# Stand-ins for two of your services. With podLabels, give each the labels that your policy selects.
variants:
  frontend: { replicas: 1, podLabels: { role: frontend } }
  backend: { replicas: 1, podLabels: { role: backend } }
