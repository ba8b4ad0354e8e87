# Two cars agree and cross: docker compose up
# The same over a lossy radio: docker compose --profile chaos up
# With a witness, at which they check in: V2VD_WITNESSES='[9]' docker compose --profile witness up
# Two robots lap a site: docker compose --profile robots up robot1 robot2 laps
# docs/compose.md has the rest.

x-build: &build
  context: .
  args:
    BASE_IMAGE: ${BASE_IMAGE:-python:3.13-slim-bookworm}

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-daemon-environment: &daemon-environment
  V2VD_CLOCK__NTP: ${CARS_NTP-clock}
  V2VD_WITNESSES: # from the shell, if it is set there: a profile cannot change the cars' settings

x-environment: &environment
  <<: *daemon-environment
  # The injector can only start after car 2. Without this pause the cars would have agreed by then.
  V2VD_VEHICLE__START_S: ${START_S:-5}

x-car: &car
  <<: *confined
  build:
    <<: *build
    target: car
  # The first daemon to start makes the key that all use. A service for that would end `up --exit-code-from`.
  entrypoint:
    - sh
    - -ec
    - |
      cd /var/lib/v2vd
      flock . sh -c 'test -e fleet.key || v2vd keygen fleet.key >/dev/null'
      exec v2vd "$$@"
    - v2vd
  command: [run, /etc/v2vd/v2vd.toml, --out, /traces]
  # Podman builds OCI images, which drop the Dockerfile's HEALTHCHECK. So both checks are here too.
  healthcheck:
    test: [CMD, v2vd, status]
    interval: 10s
    timeout: 10s
    start_period: 60s
  tty: true # on a terminal the log is for people; without one it is JSON
  depends_on:
    clock:
      condition: service_healthy

# A daemon, and beside it a simulated robot whose route is the command.
x-robot: &robot
  <<: *car
  profiles: [robots]
  # The robot starts afresh with its container, so its daemon must not go on with the old route and trace.
  entrypoint:
    - sh
    - -ec
    - |
      cd /var/lib/v2vd
      flock . sh -c 'test -e fleet.key || v2vd keygen fleet.key >/dev/null'
      rm -f "journey-$$V2VD_ID.json" /traces/car-"$$V2VD_ID".* /traces/radio-"$$V2VD_ID".*
      python3 /demo/examples/laps.py "vehicle-$$V2VD_ID.sock" "$$@" &
      exec v2vd run --out /traces
    - laps
  volumes:
    - ./deploy:/demo:ro
    - robot-state:/var/lib/v2vd
    - robot-traces:/traces

services:
  clock:
    <<: *confined
    build:
      <<: *build
      target: clock
    healthcheck:
      test: [CMD-SHELL, "chronyc -n -h 127.0.0.1 tracking | grep -q 'Leap status *: Normal'"]
      interval: 2s
      timeout: 10s
      start_period: 60s
    sysctls:
      net.ipv4.ip_unprivileged_port_start: 123

  car1:
    <<: *car
    environment: *environment
    volumes:
      - ./deploy/compose/car-1.toml:/etc/v2vd/v2vd.toml:ro
      - state:/var/lib/v2vd
      - traces:/traces

  car2:
    <<: *car
    environment:
      <<: *environment
      V2VD_CLOCK__OFFSET_MS: ${CAR2_AHEAD_MS:-0}
    volumes:
      - ./deploy/compose/car-2.toml:/etc/v2vd/v2vd.toml:ro
      - state:/var/lib/v2vd
      - traces:/traces

  # A daemon with no vehicle. It repeats what a car misses, and votes if V2VD_WITNESSES names it.
  witness:
    <<: *car
    profiles: [witness]
    command: [run, /etc/v2vd/v2vd.toml]
    environment: *daemon-environment
    volumes:
      - ./deploy/compose/witness.toml:/etc/v2vd/v2vd.toml:ro
      - state:/var/lib/v2vd

  # Waits until both cars have left, and runs `v2vd check` on their traces.
  verdict: &verdict
    <<: *confined
    build:
      <<: *build
      target: car
    entrypoint: [python3, /demo/verdict.py]
    command: [--patience-s, "${PATIENCE_S:-60}", /traces, /demo/car-1.toml, /demo/car-2.toml]
    healthcheck:
      disable: true
    network_mode: none
    depends_on: [car1, car2]
    volumes:
      - ./deploy/compose:/demo:ro
      - state:/var/lib/v2vd:ro
      - traces:/traces

  robot1:
    <<: *robot
    command: west c west --at -1.5 0 0 --laps ${LAPS:-2}
    environment:
      V2VD_ID: 1
      V2VD_CONFIG: /demo/compose/robot-1.toml
      V2VD_CLOCK__NTP: ${CARS_NTP-clock}

  robot2:
    <<: *robot
    command: east a east --at 4.5 0 180 --laps ${LAPS:-2}
    environment:
      V2VD_ID: 2
      V2VD_CONFIG: /demo/compose/robot-2.toml
      V2VD_CLOCK__NTP: ${CARS_NTP-clock}

  # The verdict on the robots, once both have parked.
  laps:
    <<: *verdict
    profiles: [robots]
    command: --patience-s ${PATIENCE_S:-600} --service laps /traces /demo/robot-1.toml /demo/robot-2.toml
    depends_on: [robot1, robot2]
    volumes:
      - ./deploy/compose:/demo:ro
      - robot-state:/var/lib/v2vd:ro
      - robot-traces:/traces

  # Has the kernel drop messages on their way into car 2, for a day or until it is stopped.
  chaos:
    <<: *confined
    profiles: [chaos]
    build:
      <<: *build
      target: chaos
    command: apply --interface eth0 --for 86400 ${FAULTS:---loss 0.5}
    cap_add: [NET_ADMIN]
    network_mode: service:car2

# The default network is not `internal`, since Docker drops all multicast on such a network.
volumes:
  state:
  traces:
  robot-state:
  robot-traces:
