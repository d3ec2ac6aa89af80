# A standing installation: see docs/deployment.md.
#   POSTGRES_PASSWORD=... docker compose up --build --scale worker=4

# Docker hands the host's proxy to containers, and a proxy can reach neither their loopback nor the others.
x-direct: &direct
  no_proxy: 127.0.0.1,prefect

x-macrosweep: &macrosweep
  # No `image`: services that build under one name at once collide. They still share the build's cache.
  build: .
  init: true
  environment: *direct
  restart: unless-stopped

x-health-timing: &health-timing
  interval: 10s
  timeout: 10s
  retries: 12

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      <<: *health-timing
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, prefect]

  prefect:
    <<: *macrosweep
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      <<: *direct
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health-timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]

  scheduler:
    <<: *macrosweep
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "127.0.0.1:8787"]
    ports:
      - 127.0.0.1:8786:8786
    healthcheck:
      <<: *health-timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *macrosweep
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "${WORKER_THREADS:-1}", --dashboard-address, "127.0.0.1:8788"]
    volumes:
      - results:/results
    depends_on:
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *health-timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8788/health')"]

  schedule:
    <<: *macrosweep
    command:
      - macrosweep
      - schedule
      - /specs/${SPEC:-matching}.toml
      - --out=/results/${SPEC:-matching}
      - --cron=${CRON:-0 6 * * MON}
      - --timezone=${TIMEZONE:-UTC}
      - --scheduler=tcp://scheduler:8786
    environment:
      <<: *direct
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
    volumes:
      - results:/results
      - ${SPECS:-./examples}:/specs:ro
    depends_on:
      prefect: { condition: service_healthy }
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *health-timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/health')"]

volumes:
  database:
  results:
