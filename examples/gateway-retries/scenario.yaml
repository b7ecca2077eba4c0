defaults:
  headers: { Host: retries.test }
steps:
  - name: the gateway has taken the route
    request: { path: / }
    repeat: 10
    within: 60s
    expect: { status: 200 }
  # Each pod counts for itself, so this needs a single replica.
  - name: three failures are retried, and the fourth try is the answer
    request: { path: /retry?key=drill }
    expect: { status: 200, headers: { x-infrabin-attempt: 4 } }
  - name: a 500 is not retried away
    request: { path: /status/500 }
    expect: { status: 500 }
  - name: a request under the timeout is answered
    request: { path: /delay/1 }
    expect: { status: 200 }
  - name: a slower one is cut off
    request: { path: /delay/8 }
    expect: { status: 504, latency: { max: 5s } }
