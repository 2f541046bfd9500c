# A head, and GPU workers that exist only while a sweep needs them. Submit with --set resources.wait_for_nodes=true.
# It needs the KubeRay operator, your image, a claim named eeg-data that every node can read, and a secret:
#   kubectl create secret generic eegsweep --from-env-file=.env
# with RAY_AUTH_TOKEN, MLFLOW_TRACKING_URI, MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD. Reach it with:
#   kubectl port-forward service/eegsweep-head-svc 8265
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: eegsweep-workspace}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 50Gi}}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: eegsweep
  # The operator leaves its `ray start` line in a variable, and the containers give its options to `eegsweep node`.
  annotations: {ray.io/overwrite-container-cmd: "true"}
spec:
  rayVersion: 2.61.0
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 300
    env: &token
      - {name: RAY_AUTH_MODE, value: token}
      - name: RAY_AUTH_TOKEN
        valueFrom: {secretKeyRef: {name: eegsweep, key: RAY_AUTH_TOKEN}}
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams: {num-cpus: "0", dashboard-host: 0.0.0.0}
    template:
      spec:
        securityContext: &user {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
        containers:
          - name: head
            image: &image eegsweep:0.3.0
            command: &shell [/bin/bash, -c, --]
            args: &start ['ulimit -n 65536; eval "exec eegsweep node ${KUBERAY_GEN_RAY_START_CMD#*ray start}"']
            env: *token
            envFrom: [{secretRef: {name: eegsweep}}]
            resources: {limits: {cpu: "4", memory: 16Gi}}
            volumeMounts:
              - {name: data, mountPath: /data, readOnly: true}
              - {name: workspace, mountPath: /workspace}
              - {name: shared-memory, mountPath: /dev/shm}
        volumes:
          - &data {name: data, persistentVolumeClaim: {claimName: eeg-data, readOnly: true}}
          - {name: workspace, persistentVolumeClaim: {claimName: eegsweep-workspace}}
          # For Ray's object store, and for the processes of DDP. What is used counts against the memory limit.
          - &shared-memory {name: shared-memory, emptyDir: {medium: Memory}}
  workerGroupSpecs:
    - groupName: gpu
      replicas: 0
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          securityContext: *user
          tolerations: [{key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}]
          containers:
            - name: worker
              image: *image
              command: *shell
              args: *start
              env: *token
              resources: {limits: {cpu: "4", memory: 24Gi, nvidia.com/gpu: "1"}}
              volumeMounts:
                - {name: data, mountPath: /data, readOnly: true}
                - {name: cache, mountPath: /cache}
                - {name: shared-memory, mountPath: /dev/shm}
          volumes:
            - *data
            - {name: cache, emptyDir: {}}
            - *shared-memory
