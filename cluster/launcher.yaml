# A Ray cluster on AWS for soundalike. From a checkout:
#
#   python -m pip wheel --no-deps --wheel-dir dist .
#   ray up cluster/launcher.yaml
#
# Ray makes the instance profile ray-autoscaler-v1 for the head, and the workers use it too. See docs/cluster.md.
cluster_name: soundalike
max_workers: 8
idle_timeout_minutes: 10

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: ray

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it runs the driver, which does no heavy work
    node_config:
      InstanceType: m7a.xlarge
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200, VolumeType: gp3}
  worker:
    # Shards are placed on the nodes that are up when a job starts: keep enough up to search a large store.
    min_workers: 2
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: m7a.4xlarge
      IamInstanceProfile: {Name: ray-autoscaler-v1}  # or one that may read and write only your bucket
      InstanceMarketOptions: {MarketType: spot}  # a lost node changes no result
      BlockDeviceMappings: *disk

file_mounts:
  /tmp/soundalike-dist: ./dist

setup_commands:
  - pip uninstall -y soundalike  # or pip keeps an older build of the same version
  - pip install "$(ls -t /tmp/soundalike-dist/soundalike-*.whl | head -1)[cluster]"

head_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_task_oom_retries=4 ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_task_oom_retries=4 ray start --address=$RAY_HEAD_IP:6379
