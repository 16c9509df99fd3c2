# Five robots choose where to meet. Each pays weight/2 times the square of the distance that it must
# drive, so the point moves towards the heavy ones. A robot is a "sighting" of the meeting point.
name: meeting-point
topology: auto
problem:
  kind: landmarks
  agent: robot
  data:
    - {robot: scout, landmark: meeting, x: 0, y: 0, weight: 1}
    - {robot: carrier, landmark: meeting, x: 8, y: 1, weight: 4}
    - {robot: drone, landmark: meeting, x: 12, y: 9, weight: 0.5}
    - {robot: digger, landmark: meeting, x: 5, y: 10, weight: 3}
    - {robot: rover, landmark: meeting, x: -2, y: 6, weight: 1.5}
