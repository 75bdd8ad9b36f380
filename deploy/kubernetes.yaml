# Curbside as a sidecar: your container posts to 127.0.0.1:8080. It needs Kubernetes 1.29 or later, and a token:
#   kubectl create secret generic curbside --from-literal=token="$(openssl rand -hex 32)"
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dispatch
spec:
  serviceName: dispatch
  # Each pod has its own store, and joins only what its own sender posts.
  replicas: 1
  selector:
    matchLabels: { app: dispatch }
  template:
    metadata:
      labels: { app: dispatch }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      # An init container that always restarts is up before the sender starts, and stops after it.
      initContainers:
        - name: curbside
          image: curbside:0.1.0
          restartPolicy: Always
          args: [process]
          env: &token
            - name: CURBSIDE_TOKEN
              valueFrom:
                secretKeyRef: { name: curbside, key: token }
          ports:
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { cpu: "1", memory: 1Gi }
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: state, mountPath: /var/lib/curbside }
            - { name: tmp, mountPath: /tmp }
      containers:
        # A simulated fleet. Put your own sender here.
        - name: sender
          image: curbside:0.1.0
          args: [generate, --speed, "1", --rides, "http://127.0.0.1:8080", --fares, "http://127.0.0.1:8080"]
          env: *token
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { cpu: 500m, memory: 256Mi }
          securityContext: *confined
      volumes:
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
