# A job alternates between a CPU and two disks until it is done. The traffic equations give it
# 5 visits to the CPU, which is the bottleneck at 80%. It answers in 4.25 s.
stations:
  - { name: cpu, discipline: fcfs }
  - { name: disk1, discipline: fcfs }
  - { name: disk2, discipline: fcfs }
classes:
  - name: job
    rate: 2
    service_times: { cpu: 80ms, disk1: 150ms, disk2: 200ms }
    routing:
      in: { cpu: 1 }
      cpu: { disk1: 0.5, disk2: 0.3, out: 0.2 }
      disk1: { cpu: 1 }
      disk2: { cpu: 1 }
