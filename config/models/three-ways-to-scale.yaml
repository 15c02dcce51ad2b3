# Three ways to get four times the capacity, side by side. They answer in 100, 151 and 400 ms.
stations:
  - { name: fast, discipline: fcfs }
  - { name: pool, discipline: fcfs, servers: 4 }
  - { name: fleet, discipline: fcfs, replicas: 4 }
classes:
  - { name: one-fast-server, rate: 30, demands: { fast: 25ms } }
  - { name: one-queue, rate: 30, demands: { pool: 100ms } }
  - { name: four-queues, rate: 30, demands: { fleet: 100ms } }
