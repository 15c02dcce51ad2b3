# A storage server that is 50% busy at 20 requests a second. One average would put its limit at 40.
# Yet four more large requests a second, a fifth more traffic, take it to 114%:
#
#   loadline solve config/models/storage-server.yaml --sweep large=2:6 --steps 4
stations:
  - { name: storage }
classes:
  - { name: small, rate: 18, demands: { storage: 10ms } }
  - { name: large, rate: 2, demands: { storage: 160ms } }
