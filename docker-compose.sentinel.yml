# The store as a primary, a replica and three sentinels:
# docker compose -f docker-compose.yml -f docker-compose.sentinel.yml up --build --scale worker=4
#
# The addresses are fixed, because Sentinel stalls on a name that no longer resolves.
# Each server keeps its configuration in its volume, where a failover rewrites it.

x-store-url: &store-url
  UNDERLAY_REDIS_URL: redis+sentinel://172.30.80.21:26379,172.30.80.22:26379,172.30.80.23:26379/underlay

x-server: &server
  image: redis:8-alpine
  user: redis
  restart: unless-stopped

x-sentinel: &sentinel
  <<: *server
  command:
    - sh
    - -c
    - >-
      test -f sentinel.conf || printf '%s\n'
      'sentinel monitor underlay 172.30.80.11 6379 2'
      'sentinel down-after-milliseconds underlay 2000'
      'sentinel failover-timeout underlay 10000' > sentinel.conf;
      exec redis-server sentinel.conf --sentinel --port 26379

services:
  api:
    environment:
      <<: *store-url
      UNDERLAY_MIN_REPLICAS: 1
      # After a failover there is no replica until the old primary is back. Go on meanwhile.
      UNDERLAY_ALLOW_LONE_PRIMARY: "true"

  worker:
    environment: *store-url

  redis:
    user: redis
    command:
      - sh
      - -c
      - >-
        touch redis.conf;
        exec redis-server redis.conf --port 6379 --protected-mode no
        --appendonly yes --appendfsync always --maxmemory-policy noeviction
        --repl-diskless-sync-delay 0
    networks:
      default: {ipv4_address: 172.30.80.11}

  replica:
    <<: *server
    command:
      - sh
      - -c
      - >-
        test -f redis.conf || echo 'replicaof 172.30.80.11 6379' > redis.conf;
        exec redis-server redis.conf --port 6379 --protected-mode no
        --appendonly yes --appendfsync always --maxmemory-policy noeviction
        --repl-diskless-sync-delay 0
    networks:
      default: {ipv4_address: 172.30.80.12}
    volumes: [replica:/data]

  sentinel1:
    <<: *sentinel
    networks:
      default: {ipv4_address: 172.30.80.21}
    volumes: [sentinel1:/data]

  sentinel2:
    <<: *sentinel
    networks:
      default: {ipv4_address: 172.30.80.22}
    volumes: [sentinel2:/data]

  sentinel3:
    <<: *sentinel
    networks:
      default: {ipv4_address: 172.30.80.23}
    volumes: [sentinel3:/data]

networks:
  default:
    ipam:
      config:
        - subnet: 172.30.80.0/24
          ip_range: 172.30.80.128/25 # for the API and the workers

volumes:
  replica:
  sentinel1:
  sentinel2:
  sentinel3:
