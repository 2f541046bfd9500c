# From the repository's root: docker build -f infra/deploy/Dockerfile -t eegsweep:0.3.0 .
FROM python:3.11-slim-bookworm

# KubeRay's health probes call wget.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY . /opt/eegsweep
RUN pip install --no-cache-dir -c /opt/eegsweep/constraints.txt "/opt/eegsweep[server]" \
    && useradd --create-home --uid 1000 eegsweep \
    && install -d -o eegsweep /workspace /cache /artifacts

# Set here too, for the Ray and MLflow commands that eegsweep does not start.
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_AUTH_MODE=token \
    MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI="" \
    EEGSWEEP_WORKSPACE=/workspace EEGSWEEP_CACHE=/cache
# GKE mounts the GPU's driver here, and leaves it to the image to look. Other platforms read the last variable.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64:/usr/local/nvidia/lib PATH=$PATH:/usr/local/nvidia/bin \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /home/eegsweep
CMD ["eegsweep", "--help"]
