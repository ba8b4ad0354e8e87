building_name: store
levels:
  ground:
    vertices:
    - [0, 0, {name: dock}]
    - [3.5, 0, {name: ""}]
    - [3.5, 2.2, {name: shelf}]
    lanes:
    - [0, 1, {speed_limit: 0.4}]
    - [1, 0, {}]
    - [1, 2, {is_bidirectional: true}]
