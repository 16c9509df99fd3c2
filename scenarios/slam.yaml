# Four robots each drive twice round a block of a warehouse. None knows where it started: each file has
# odometry and loop closures in that robot's own frame. Neighbours recognise places in the aisle that they
# share, and four of those closures are false. The robots end with one map, in r1's frame.
name: slam
agents: [r1, r2, r3, r4]
topology: auto
problem:
  kind: pose-graph
  data: "slam/{agent}.g2o"   # written by slam/generate.py
  outliers: true
