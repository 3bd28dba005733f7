# The store as a primary, a replica and three sentinels:
# docker compose -f docker-compose.yml -f docker-compose.sentinel.yml up --build --scale worker=4
#
# The addresses are fixed, because Sentinel stalls on a name that no longer resolves.
# Each server keeps its configuration in its volume, where a failover rewrites it.

x-store-url: &store-url
  UNDERLAY_REDIS_URL: redis+sentinel://172.30.80.21:26379,172.30.80.22:26379,172.30.80.23:26379/underlay

x-redis: &redis
  image: redis:8-alpine
  user: redis
  restart: unless-stopped

# A replica copies its primary, even an empty one. So a server on an empty volume waits until the
# OTHER is the primary, and follows it. Only the first start of all is exempt: the other server is
# not up, and each of the SENTINELS says that there has never been a replica.
x-server: &server
  <<: *redis
  command:
    - sh
    - -c
    - |
      is_first_start() {
        test "$$SENTINELS" || return
        for sentinel in $$SENTINELS; do
          redis-cli -u redis://$$sentinel sentinel master underlay |
            grep -A 1 -x num-slaves | grep -q -x 0 || return
        done
      }
      until test -d appendonlydir; do
        case $$(redis-cli -u redis://$$OTHER role) in
          master*) echo "replicaof $$OTHER" | tr : ' ' > redis.conf; break ;;
          '') is_first_start && break ;;
        esac
        echo "This volume is empty. Waiting for $$OTHER to be the primary."
        sleep 1
      done
      touch redis.conf
      exec redis-server redis.conf --port 6379 --protected-mode no --repl-diskless-sync-delay 0 \
        --appendonly yes --appendfsync always --maxmemory-policy noeviction

x-sentinel: &sentinel
  <<: *redis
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
    <<: *server
    environment:
      OTHER: 172.30.80.12:6379
      SENTINELS: 172.30.80.21:26379 172.30.80.22:26379 172.30.80.23:26379
    networks:
      default: {ipv4_address: 172.30.80.11}

  replica:
    <<: *server
    environment:
      OTHER: 172.30.80.11:6379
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
