# Every kind of event, on a lossy network.
topology: complete
algorithm: admm
problem:
  kind: landmarks
  agent: robot
  data:
    - {robot: a, landmark: door, x: 1, y: 2, weight: 1}
    - {robot: b, landmark: door, x: 1.5, y: 2.5, weight: 3}
    - {robot: b, landmark: lift, x: 7, y: 1, weight: 1}
    - {robot: c, landmark: lift, x: 8, y: 0, weight: 1}
    - {robot: d, landmark: door, x: 0, y: 2, weight: 2}
network: {loss: 0.05, duplicate: 0.05, delay: 0.002, jitter: 0.001}
telemetry: {every: 8}
events:
  - {round: 4, cut: [[a, b]]}
  - {round: 8, heal: [[a, b]]}
  - {round: 10, crash: c}
  - {round: 14, start: c}
  - {round: 20, leave: d}
