# docker compose up --build --scale worker=4

x-underlay: &underlay
  build: .
  depends_on:
    redis:
      condition: service_healthy
  init: true
  restart: unless-stopped

services:
  api:
    <<: *underlay
    command: [api]
    environment:
      UNDERLAY_REDIS_URL: redis://redis:6379/0
      UNDERLAY_API_KEYS: ${UNDERLAY_API_KEYS:-}
      # Safe only while the port below is published on loopback. Set keys before you change that.
      UNDERLAY_ALLOW_UNAUTHENTICATED: "true"
    ports:
      - 127.0.0.1:${UNDERLAY_PORT:-8000}:8000

  worker:
    <<: *underlay
    command: [worker]
    environment:
      UNDERLAY_REDIS_URL: redis://redis:6379/0
      UNDERLAY_WORKERS: ${UNDERLAY_WORKERS:-1}
    healthcheck:
      disable: true # A worker serves no HTTP. The API's check fails when none is consuming.
    stop_grace_period: 20s

  redis:
    image: redis:8-alpine
    # An accepted job is on disk before the API answers, and is never evicted.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 2s
      retries: 30
    restart: unless-stopped
    volumes:
      - jobs:/data

volumes:
  jobs:
