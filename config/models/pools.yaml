# Eight threads, and four database connections. The connections fill first, with the CPU two thirds idle.
stations:
  - { name: cpu }
  - { name: database, discipline: delay }
  - { name: payments, discipline: delay }
pools:
  - { name: threads, slots: 8 }
  - { name: connections, slots: 4, stations: [database] }
classes:
  - { name: browse, rate: 40, demands: { cpu: 3ms, database: 50ms } }
  - { name: pay, rate: 5, demands: { cpu: 5ms, database: 80ms, payments: 200ms } }
