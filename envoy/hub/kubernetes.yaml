# Two hubs on a Redis or Valkey of yours. docs/hub.md has the commands that make the image, the
# ConfigMap and the Secret. Let your ingress pass only /logout and /events to the Service.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tokengate-hub
  namespace: tokengate
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: tokengate-hub }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tokengate-hub }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: tokengate-hub }
      containers:
        - name: hub
          image: registry.example.com/tokengate-hub:0.1.0
          args: [hub, /etc/tokengate/tokengate.yaml, --listen, "0.0.0.0:8470"]
          # Every variable that the configuration names, and TOKENGATE_ADMIN_SECRET.
          envFrom:
            - secretRef: { name: tokengate-hub }
          env:
            # Named, so that no pod starts without it.
            - name: TOKENGATE_STORE
              valueFrom:
                secretKeyRef: { name: tokengate-hub, key: TOKENGATE_STORE }
          ports:
            - { name: http, containerPort: 8470 }
          # It listens once it has read the whole list.
          startupProbe:
            tcpSocket: { port: http }
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
          # Not /healthz: a restart does not mend the store.
          livenessProbe:
            tcpSocket: { port: http }
          lifecycle:
            # Until no proxy sends it new requests. Most providers send a logout only once.
            preStop:
              sleep: { seconds: 5 }
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: configuration, mountPath: /etc/tokengate, readOnly: true }
      volumes:
        - name: configuration
          configMap: { name: tokengate-hub }
---
apiVersion: v1
kind: Service
metadata:
  name: tokengate-hub
  namespace: tokengate
  labels: { app.kubernetes.io/name: tokengate-hub }
spec:
  selector: { app.kubernetes.io/name: tokengate-hub }
  ports:
    - { name: http, port: 8470, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tokengate-hub
  namespace: tokengate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: tokengate-hub }
