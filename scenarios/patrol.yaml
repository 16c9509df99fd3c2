# The robots of `landmarks` on patrol, with radios that reach 1.5 m. Each shuttles between two neighbours, so
# no more than two are ever in touch. They carry each other's summaries round the hall, and after 10 s all
# hold the map of all six. To watch them: swarm run patrol --web
name: patrol
topology: {kind: range, radius: 1.5, tracks: patrol.csv}   # time, agent, x, y
problem: {kind: landmarks, data: landmarks.csv, agent: robot}
