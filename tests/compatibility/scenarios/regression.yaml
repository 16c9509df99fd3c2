# A ridge regression in free mode.
algorithm: {kind: rlc}
mode: free
problem:
  kind: least-squares
  agent: sensor
  target: drift
  intercept: true
  ridge: 0.5
  data:
    - {sensor: s1, heat: -1, drift: 0.1}
    - {sensor: s1, heat: 1, drift: 2.2}
    - {sensor: s2, heat: 0, drift: 0.9}
    - {sensor: s2, heat: 2, drift: 3.1}
stop: {tolerance: 1e-7, max_rounds: 5000}
telemetry: {every: 32}
