version: 1
description: Compute on a Dask worker, and read and write here. Copy it, and enter your cluster.
# As it stands, it runs on one machine after:
#   dask scheduler --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0
#   dask worker tcp://127.0.0.1:8786 --name compute --host 127.0.0.1 --dashboard-address 127.0.0.1:0
cluster:
  scheduler: tcp://127.0.0.1:8786   # on another machine: tls://HOST:8786, with
  # tls: {ca: ca.pem, cert: client.pem, key: client.key}
workers:
  compute: {blocks: ["@steps"], host: compute}
