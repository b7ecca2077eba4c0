apiVersion: apps/v1
kind: Deployment
metadata:
  name: infrabin
  namespace: infrabin
  labels:
    app: infrabin
spec:
  replicas: 3
  selector:
    matchLabels:
      app: infrabin
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app: infrabin
    spec:
      automountServiceAccountToken: false
      # Otherwise a Service named `metrics` or `grpc` would set METRICS_PORT or GRPC_PORT.
      enableServiceLinks: false
      # SHUTDOWN_DELAY, SHUTDOWN_TIMEOUT and 5 s to exit.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: infrabin
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: infrabin
      containers:
        - name: infrabin
          # None is published: build it, then load it into the cluster or name your copy in kustomization.yml.
          image: infrabin:0.1.0
          imagePullPolicy: IfNotPresent
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
            limits:
              memory: 512Mi
          ports:
            - name: http
              containerPort: 8080
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            # Kubernetes copies these labels from the node since 1.35. Before that, ZONE and REGION are empty.
            - name: ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
            - name: REGION
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/region']
            - name: PEERS_DNS
              value: infrabin-peers
            - name: SHUTDOWN_DELAY
              value: 5s
            - name: SHUTDOWN_TIMEOUT
              value: 20s
          startupProbe:
            httpGet:
              path: /healthcheck/startup
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /healthcheck/readiness
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet:
              path: /healthcheck/liveness
              port: http
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 3
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # A bad setting then shows in `kubectl describe pod`.
          terminationMessagePolicy: FallbackToLogsOnError
