# The image for cluster/rayjob.yaml. From a checkout: docker build -f cluster/Dockerfile .
FROM rayproject/ray:2.61.0-py311-cpu
COPY --chown=ray . /tmp/soundalike
RUN pip install --no-cache-dir "/tmp/soundalike[cluster]" && rm -rf /tmp/soundalike
