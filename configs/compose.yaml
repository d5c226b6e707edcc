# Written by `covey compose`. Run it with `docker compose up`; see docs/compose.md.
name: covey-random-walk
services:
  covey.setup:
    image: covey-slam:local
    pull_policy: build
    init: true
    command:
    - python
    - -m
    - agent.swarm.compose_services
    - credentials
    user: "0:0"
    network_mode: none
    healthcheck:
      disable: true
    volumes:
    - covey.team:/team
    - robot.r0:/robots/r0
    - robot.r1:/robots/r1
    - robot.r2:/robots/r2
    - robot.r3:/robots/r3
    - robot.r4:/robots/r4
    build:
      context: ..
      dockerfile: configs/Dockerfile
  r0:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - covey
    - run
    environment:
      COVEY_NAME: r0
      COVEY_TEAM: compose
      COVEY_SOCKET: /run/covey/r0.sock
      COVEY_SOLVER_ROBUST: 'false'
      COVEY_SOLVER_ACCEPT_UNVERIFIED: 'true'
      COVEY_LINK_MAX_RANGE: "8.0"
      COVEY_NETWORK_LISTEN: "0.0.0.0"
      COVEY_NETWORK_CREDENTIALS: /var/lib/covey/credentials
    volumes:
    - robot.r0:/var/lib/covey
    - covey.sockets:/run/covey
    networks:
    - radio
    depends_on:
      covey.setup:
        condition: service_completed_successfully
    restart: on-failure
    cap_drop:
    - ALL
  r1:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - covey
    - run
    environment:
      COVEY_NAME: r1
      COVEY_TEAM: compose
      COVEY_SOCKET: /run/covey/r1.sock
      COVEY_SOLVER_ROBUST: 'false'
      COVEY_SOLVER_ACCEPT_UNVERIFIED: 'true'
      COVEY_LINK_MAX_RANGE: "8.0"
      COVEY_NETWORK_LISTEN: "0.0.0.0"
      COVEY_NETWORK_CREDENTIALS: /var/lib/covey/credentials
    volumes:
    - robot.r1:/var/lib/covey
    - covey.sockets:/run/covey
    networks:
    - radio
    depends_on:
      covey.setup:
        condition: service_completed_successfully
    restart: on-failure
    cap_drop:
    - ALL
  r2:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - covey
    - run
    environment:
      COVEY_NAME: r2
      COVEY_TEAM: compose
      COVEY_SOCKET: /run/covey/r2.sock
      COVEY_SOLVER_ROBUST: 'false'
      COVEY_SOLVER_ACCEPT_UNVERIFIED: 'true'
      COVEY_LINK_MAX_RANGE: "8.0"
      COVEY_NETWORK_LISTEN: "0.0.0.0"
      COVEY_NETWORK_CREDENTIALS: /var/lib/covey/credentials
    volumes:
    - robot.r2:/var/lib/covey
    - covey.sockets:/run/covey
    networks:
    - radio
    depends_on:
      covey.setup:
        condition: service_completed_successfully
    restart: on-failure
    cap_drop:
    - ALL
  r3:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - covey
    - run
    environment:
      COVEY_NAME: r3
      COVEY_TEAM: compose
      COVEY_SOCKET: /run/covey/r3.sock
      COVEY_SOLVER_ROBUST: 'false'
      COVEY_SOLVER_ACCEPT_UNVERIFIED: 'true'
      COVEY_LINK_MAX_RANGE: "8.0"
      COVEY_NETWORK_LISTEN: "0.0.0.0"
      COVEY_NETWORK_CREDENTIALS: /var/lib/covey/credentials
    volumes:
    - robot.r3:/var/lib/covey
    - covey.sockets:/run/covey
    networks:
    - radio
    depends_on:
      covey.setup:
        condition: service_completed_successfully
    restart: on-failure
    cap_drop:
    - ALL
  r4:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - covey
    - run
    environment:
      COVEY_NAME: r4
      COVEY_TEAM: compose
      COVEY_SOCKET: /run/covey/r4.sock
      COVEY_SOLVER_ROBUST: 'false'
      COVEY_SOLVER_ACCEPT_UNVERIFIED: 'true'
      COVEY_LINK_MAX_RANGE: "8.0"
      COVEY_NETWORK_LISTEN: "0.0.0.0"
      COVEY_NETWORK_CREDENTIALS: /var/lib/covey/credentials
    volumes:
    - robot.r4:/var/lib/covey
    - covey.sockets:/run/covey
    networks:
    - radio
    depends_on:
      covey.setup:
        condition: service_completed_successfully
    restart: on-failure
    cap_drop:
    - ALL
  covey.mission:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - python
    - -m
    - agent.swarm.compose_services
    - mission
    - '{"input":"/input/random-walk.toml","out":"/results","robots":null,"method":"condensed","gamma":null,"eta":null,"robust":false,"replay":null,"topic":null,"scan_topic":null}'
    user: "0:0"
    network_mode: none
    healthcheck:
      disable: true
    volumes:
    - covey.sockets:/run/covey
    - type: bind
      source: ./scenarios/random-walk.toml
      target: /input/random-walk.toml
      read_only: true
    - type: bind
      source: ../out
      target: /results
      bind:
        create_host_path: true
    depends_on:
    - r0
    - r1
    - r2
    - r3
    - r4
  covey.view:
    image: covey-slam:local
    pull_policy: never
    init: true
    command:
    - covey
    - view
    - /run/covey
    - --listen
    - "0.0.0.0:8765"
    volumes:
    - covey.sockets:/run/covey
    ports:
    - "127.0.0.1:8765:8765"
    depends_on:
    - covey.setup
    healthcheck:
      disable: true
    cap_drop:
    - ALL
networks:
  radio:
    internal: true
volumes:
  covey.team: {}
  covey.sockets: {}
  robot.r0: {}
  robot.r1: {}
  robot.r2: {}
  robot.r3: {}
  robot.r4: {}
