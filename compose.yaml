# A simulated fleet, the processor and Cassandra. The dashboard is at http://127.0.0.1:8080.
x-curbside: &curbside
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  environment:
    CURBSIDE_TOKEN: ${CURBSIDE_TOKEN:?Set CURBSIDE_TOKEN to a long random secret}

services:
  generator:
    <<: *curbside
    command: [generate, --speed, "10", --rides, "http://processor:8080", --fares, "http://processor:8080"]
    healthcheck: { disable: true }
    depends_on:
      processor: { condition: service_healthy }

  processor:
    <<: *curbside
    command: [process, --window-interval, 5m, --cassandra-host, cassandra, --cassandra-tls, "off"]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["state:/var/lib/curbside"]
    depends_on:
      cassandra: { condition: service_healthy }

  # It has no TLS and no login, so its port is not published.
  cassandra:
    image: cassandra:5.0
    environment: { MAX_HEAP_SIZE: 512M, HEAP_NEWSIZE: 128M }
    volumes: ["cassandra:/var/lib/cassandra"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, cqlsh, -e, DESCRIBE KEYSPACES]
      interval: 10s
      timeout: 10s
      start_period: 180s

volumes:
  state:
  cassandra:
