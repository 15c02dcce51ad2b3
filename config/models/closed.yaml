# Five batch jobs circle through three stations, and finish 0.437 times a second. To see more jobs
# add waiting and no throughput:
#
#   loadline solve config/models/closed.yaml --sweep job=1:21
stations:
  - { name: cpu }
  - { name: disk }
  - { name: network }
classes:
  - { name: job, population: 5, demands: { cpu: 2s, disk: 1.2s, network: 1.5s } }
