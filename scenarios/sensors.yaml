# Eight sensors fit one model of their drift. Each keeps its own readings and talks only to its neighbours.
# `swarm check` says what it understands of this file, and `swarm run` solves it.
name: sensors

problem:
  kind: least-squares   # or logistic, landmarks, pose-graph, assignment and others
  data: sensors.csv     # beside this file; "{agent}.csv" gives each of `agents` a file of its own
  agent: sensor         # the column that says whose row it is
  target: drift         # the column to predict
  intercept: true
  # features: [temperature, humidity]   # by default, every other column
  # bad_rows: drop                      # leave out rows with an empty or unusable cell
  # ridge: 0.1                          # each agent adds ridge/2 |x|^2
  # l1: 1.0                             # each agent adds l1 times the sum of |x_k|
  # domain: {kind: box, lower: -1, upper: 2}   # or simplex, ball, positive

# agents: [s1, s2, s3, s4, s5, s6, s7, s8]     # by default, those of the table
# membership: open                             # any agent that knows the name may join

topology:
  kind: auto            # or ring, line, star, grid, complete, random, geometric, edges

algorithm:
  kind: auto            # or newton, admm, zgs, rlc, mirror-descent and others

mode: lockstep          # or free: nobody waits for a slow neighbour

# Faults to try the swarm against:
# network: {loss: 0.2, delay: 0.002}
# events: [{round: 10, crash: s3}, {round: 30, start: s3}]

stop:
  tolerance: 1e-6       # `converged` promises a relative error of at most ten times this
  max_rounds: 100000
  timeout: 600          # seconds
