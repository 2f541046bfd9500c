# MLflow on PostgreSQL, and a Ray cluster, on one machine. Put the five variables below in a .env beside this file:
#   docker compose up --build --detach
name: eegsweep

x-image: &image
  image: eegsweep:0.3.0
  pull_policy: never
  init: true
  restart: unless-stopped

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck: {test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow], interval: 5s, retries: 20}

  mlflow:
    <<: *image
    # Only this service builds the image: builds of one tag run in parallel, and can clash.
    build: {context: ../.., dockerfile: infra/deploy/Dockerfile}
    pull_policy: build
    command:
      - mlflow
      - server
      - --app-name=basic-auth
      - --backend-store-uri=postgresql+psycopg:///mlflow
      - --serve-artifacts
      - --host=0.0.0.0
      - --allowed-hosts=mlflow:5000,localhost:5000,127.0.0.1:5000
    environment:
      PGHOST: postgres
      PGUSER: mlflow
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      MLFLOW_AUTH_CONFIG_PATH: /etc/mlflow-auth.ini
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?set it in .env, 12 characters or more}
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_SECRET_KEY:?set it in .env}
      # For a bucket, add to .env: MLFLOW_ARTIFACTS_DESTINATION=s3://BUCKET, its two keys and, outside AWS, its URL.
      MLFLOW_ARTIFACTS_DESTINATION: ${MLFLOW_ARTIFACTS_DESTINATION:-/artifacts}
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      MLFLOW_S3_ENDPOINT_URL:
      AWS_EC2_METADATA_DISABLED: "true"
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      MLFLOW_WORKERS: "1"
    volumes: ["artifacts:/artifacts", "./mlflow-auth.ini:/etc/mlflow-auth.ini:ro"]
    ports: ["127.0.0.1:5000:5000"]
    depends_on: {postgres: {condition: service_healthy}}

  head:
    <<: *image
    command: [eegsweep, node, --head, --num-cpus=0, --dashboard-host=0.0.0.0, --block]
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it in .env}
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_USERNAME: admin
      MLFLOW_TRACKING_PASSWORD: ${MLFLOW_TRACKING_PASSWORD:?set it in .env}
    volumes: ["workspace:/workspace", "cache:/cache", "${EEG_DATA:?the folder of recordings}:/data:ro"]
    ports: ["127.0.0.1:8265:8265"]
    shm_size: 2gb
    depends_on: [mlflow]

  worker:
    <<: *image
    command: [eegsweep, node, "--address=head:6379", --block]
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it in .env}
    volumes: ["cache:/cache", "${EEG_DATA:?the folder of recordings}:/data:ro"]
    # Ray's object store lies in shared memory, and the processes of DDP talk through it. Docker's own is 64 MB.
    shm_size: 8gb
    # For this machine's GPUs, add:  gpus: all
    depends_on: [head]

volumes: {database: {}, artifacts: {}, workspace: {}, cache: {}}
