apiVersion: apps/v1
kind: Deployment
metadata:
  name: infrabin
spec:
  template:
    spec:
      initContainers:
        - name: redirect
          # Any image with nft will do.
          image: nicolaka/netshoot:v0.14
          command: [nft, -f, /etc/mesh/redirect.nft]
          securityContext:
            runAsUser: 0
            runAsNonRoot: false
            capabilities: { drop: [ALL], add: [NET_ADMIN] }
          volumeMounts:
            - { name: mesh, mountPath: /etc/mesh }
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          # A native sidecar: it starts before infrabin, and is stopped only after infrabin has drained.
          restartPolicy: Always
          command: [envoy, -c, /etc/mesh/envoy.yaml, --concurrency, "1", --disable-hot-restart, -l, warn]
          startupProbe:
            httpGet: { path: /ready, port: 15021 }
            periodSeconds: 1
            failureThreshold: 60
          resources:
            requests: { cpu: 50m, memory: 64Mi }
            limits: { memory: 256Mi }
          securityContext:
            # redirect.nft knows Envoy's own connections by this number.
            runAsUser: 1337
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: mesh, mountPath: /etc/mesh }
            - { name: identity, mountPath: /etc/identity }
      containers:
        # The kubelet has no client certificate, so it probes through a port that Envoy keeps for this.
        - name: infrabin
          startupProbe: { httpGet: { port: 15021 } }
          readinessProbe: { httpGet: { port: 15021 } }
          livenessProbe: { httpGet: { port: 15021 } }
      volumes:
        - { name: mesh, configMap: { name: mesh } }
        - { name: identity, secret: { secretName: mesh-identity } }
