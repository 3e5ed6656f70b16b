# Copy .env.example to .env and set its token. Then: docker compose up --build --scale worker=8

# Whoever reaches a scheduler or a worker can run code, and every user of a Linux host reaches the
# containers. So they speak only TLS, with keys that the first of them to start makes.
x-with-keys: &with-keys [python, -m, mprk_workers.clusters.keys, /keys/cluster.pem]

services:
  api:
    build: {context: ., dockerfile: api/Dockerfile}
    entrypoint: *with-keys
    command: [mprk, serve, --host, 0.0.0.0, --port, "8000", --data, /data, --scheduler, "tls://scheduler:8786"]
    env_file: .env
    environment:
      MPRK_TOKEN: ${MPRK_TOKEN:?Set MPRK_TOKEN in .env to a long random secret}
    ports: ["${MPRK_PUBLISH:-127.0.0.1:8000}:8000"]
    volumes: ["data:/data", "keys:/keys"]
    depends_on: [scheduler]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]
      interval: 15s
      start_period: 30s

  scheduler:
    build: {context: ., dockerfile: workers/Dockerfile}
    entrypoint: *with-keys
    command: [dask, scheduler, --protocol, tls, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    volumes: ["keys:/keys"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]
      interval: 15s
      start_period: 30s

  # A worker exits when it loses its scheduler; the restart policy brings it back.
  worker:
    build: {context: ., dockerfile: workers/Dockerfile}
    entrypoint: *with-keys
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "1", --no-nanny, --no-dashboard, --dashboard-address, "127.0.0.1:8788"]
    volumes: ["keys:/keys"]
    depends_on: [scheduler]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8788/health')"]
      interval: 15s
      start_period: 30s

volumes:
  data:
  keys:
