# Copy .env.example to .env and set its token. Then: docker compose up --build --scale worker=8
services:
  api:
    build: {context: ., dockerfile: api/Dockerfile}
    command: [mprk, serve, --host, 0.0.0.0, --port, "8000", --data, /data, --scheduler, "tcp://scheduler:8786"]
    env_file: .env
    environment:
      MPRK_TOKEN: ${MPRK_TOKEN:?Set MPRK_TOKEN in .env to a long random secret}
    ports: ["${MPRK_PUBLISH:-127.0.0.1:8000}:8000"]
    volumes: ["data:/data"]
    depends_on: [scheduler]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]
      interval: 15s
      start_period: 30s

  # Whoever reaches a scheduler can run code on the cluster, so no port is published.
  scheduler:
    build: {context: ., dockerfile: workers/Dockerfile}
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]
      interval: 15s
      start_period: 30s

  # A worker exits when it loses its scheduler; the restart policy brings it back.
  worker:
    build: {context: ., dockerfile: workers/Dockerfile}
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-nanny, --no-dashboard, --dashboard-address, "127.0.0.1:8788"]
    depends_on: [scheduler]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8788/health')"]
      interval: 15s
      start_period: 30s

volumes:
  data:
