# The storage server, serving requests in order of arrival. A small request now waits behind large ones:
# its mean response time is 116 ms, against 20 ms under processor sharing.
stations:
  - { name: storage, discipline: fcfs }
classes:
  - { name: small, rate: 18, demands: { storage: 10ms } }
  - { name: large, rate: 2, demands: { storage: 160ms } }
