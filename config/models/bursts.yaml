# A server that is 48% busy on average, under bursts of 22.1 requests a second that last about 6 s.
# Its p95 is 655 ms; Poisson arrivals of the same mean would give 229 ms.
stations:
  - { name: server, discipline: fcfs }
mmpp:
  rates: [22.1, 7.1]
  generator: [[-0.17, 0.17], [0.08, -0.08]]
classes:
  - { name: all, share: 1, demands: { server: 40ms } }
percentiles: [0.5, 0.9, 0.95, 0.99]
