# A mixed network: customers arrive from outside, while twenty staff each wait for their answer.
stations:
  - { name: cpu, servers: 2 }                 # processor sharing is the default
  - { name: database, servers: 0.5 }          # a container limited to half a core
  - { name: payments, discipline: delay }     # another service, which never queues
classes:
  - name: browse
    rate: 40
    scv: 0.25                                 # fairly regular
    demands: { cpu: 10ms, database: 3ms }
  - name: order
    rate: 2
    scv: { cpu: 4 }                           # now and then very long
    service_times: { cpu: 40ms, database: 10ms, payments: 200ms }
    visits: { database: 3 }
  - name: staff
    population: 20
    think_time: 5s
    demands: { cpu: 80ms, database: 20ms }
slos:
  - { class: browse, percentile: 0.95, threshold: 150ms }
  - { percentile: 0.99, threshold: 1s }       # all requests
