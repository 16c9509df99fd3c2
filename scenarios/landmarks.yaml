# Six robots map eight landmarks in a hall. Each sees only those near its own route, with noise that
# grows with the range, and talks only to its neighbours. All end with the same map of the whole hall.
name: landmarks
topology: auto
problem:
  kind: landmarks
  data: landmarks.csv   # robot, landmark, x, y, weight
  agent: robot
