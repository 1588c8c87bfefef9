# A Citus coordinator with two workers. This file has NEVER BEEN RUN: see docs/citus.md.
name: pyquad-citus

x-node: &node
  platform: linux/amd64  # the only one that Citus publishes an image for
  build:
    context: .
    dockerfile: citus.Dockerfile
  environment:
    PGDATA: /var/lib/pyquad
    POSTGRES_DB: pyquad
    POSTGRES_PASSWORD: &password ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a password of your own}
    PGPASSWORD: *password  # with which the nodes reach each other
  command: ["postgres", "-c", "wal_level=logical"]  # so that shards can move while in use
  shm_size: 1gb
  healthcheck:
    test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "postgres"]
    interval: 5s

services:
  coordinator:
    <<: *node
    ports:
      - "127.0.0.1:${PYQUAD_PORT:-5432}:5432"
    volumes:
      - coordinator:/var/lib/pyquad
  worker1:
    <<: *node
    volumes:
      - worker1:/var/lib/pyquad
  worker2:
    <<: *node
    volumes:
      - worker2:/var/lib/pyquad

  # Introduces the nodes to each other, and ends. It may run again.
  join:
    <<: *node
    healthcheck:
      disable: true
    depends_on:
      coordinator: &healthy {condition: service_healthy}
      worker1: *healthy
      worker2: *healthy
    command:
      - psql
      - --set=ON_ERROR_STOP=1
      - --dbname=postgresql://postgres@coordinator/pyquad
      - --command=SELECT citus_set_coordinator_host('coordinator', 5432)
      - --command=SELECT citus_add_node('worker1', 5432)
      - --command=SELECT citus_add_node('worker2', 5432)

volumes:
  coordinator:
  worker1:
  worker2:
