# Six robots share five tasks, and a cost is the distance in metres. r1 and r4 cannot climb, so they have no
# row for the mast or the roof. Once the swarm has decided, r2 fails. r5 takes over its pump, and r6, which
# was spare, goes to the roof.
name: tasks
topology: auto
problem: {kind: assignment, data: tasks.csv}
events:
  - {round: 400, crash: r2}
