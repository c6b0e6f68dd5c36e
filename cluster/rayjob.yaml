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
    headGroupSpec:
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}
      template:
        spec:
          containers:
            - name: head
              image: my-registry/soundalike:latest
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
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: my-registry/soundalike:latest
                envFrom:
                  - secretRef: {name: soundalike-bucket}
                resources:
                  requests: {cpu: "8", memory: 32Gi}
                  limits: {cpu: "8", memory: 32Gi}
