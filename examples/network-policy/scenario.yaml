defaults:
  auth: { bearer: "${AUTH_TOKEN:-}" }
steps:
  # Without this step, a wrong port or a dead database would pass for a policy that works.
  - name: the backend reaches the database
    connect: { target: "http://db", from: { version: backend } }
    within: 30s
    expect: { reachable: true }
  - name: the frontend does not
    connect: { target: "http://db", from: { version: frontend }, timeout: 2s }
    within: 5s
    expect: { reachable: false }
