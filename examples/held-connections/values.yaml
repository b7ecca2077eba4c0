# WebSocket and server-sent events are on the HTTP port. These add the other two kinds of held connection.
replicas: 2
ports:
  grpc: { enabled: true }
  tcp: { enabled: true }
shutdown: { timeoutSeconds: 8 }
