# Five sizes of file share one bursty stream of requests. The bursts exceed what the server can do,
# though it is 54% busy on average, so only the exact MMPP/M/1 solution applies.
stations:
  - { name: server }
mmpp:
  rates: [10, 33]
  generator: [[-0.05, 0.05], [0.15, -0.15]]
classes:
  - { name: tiny, share: 0.25, demands: { server: 10ms } }
  - { name: small, share: 0.4, demands: { server: 20ms } }
  - { name: medium, share: 0.2, demands: { server: 40ms } }
  - { name: large, share: 0.1, demands: { server: 80ms } }
  - { name: huge, share: 0.05, demands: { server: 160ms } }
