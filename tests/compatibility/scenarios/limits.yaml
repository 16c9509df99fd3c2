# A domain and a private constraint, with the default method.
topology: line
problem:
  kind: quadratic
  variables: [east, north]
  domain: {kind: box, lower: -5, upper: 5}
  costs:
    a: {P: [[2, 0], [0, 1]], q: [-4, -9], inequalities: [{q: [1, 1], r: -3}]}
    b: {P: [[1, 0], [0, 1]], q: [-1, -2]}
telemetry: {every: 16}
