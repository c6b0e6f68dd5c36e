# A sweep as a KubeRay job: kubectl apply -f cluster/rayjob.yaml
#
# Build the image from cluster/Dockerfile, and put your bucket's credentials in the secret named below.
# See docs/cluster.md.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: soundalike-sweep
spec:
  entrypoint: soundalike sweep s3://my-bucket/sweep.toml --output s3://my-bucket/results
  backoffLimit: 2  # the same command goes on from where it was
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}  # needs KubeRay 1.6; this Ray does not start without a token
    headGroupSpec:
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}
      template:
        spec:
          containers:
            - name: head
              image: my-registry/soundalike:latest
              env: &ray
                - {name: RAY_task_oom_retries, value: "4"}  # by default, for ever
              envFrom:
                - secretRef: {name: soundalike-bucket}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        # The bytes that shard actors may ask for. By default it is the whole pod, which leaves none to the workers.
        rayStartParams: {memory: "14000000000"}
        template:
          spec:
            containers:
              - name: worker
                image: my-registry/soundalike:latest
                env: *ray
                envFrom:
                  - secretRef: {name: soundalike-bucket}
                resources:
                  requests: {cpu: "8", memory: 32Gi}
                  limits: {cpu: "8", memory: 32Gi}
