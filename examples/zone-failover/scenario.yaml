defaults:
  auth: { bearer: "${AUTH_TOKEN:-}" }
steps:
  - name: one zone answers everything
    request: { path: / }
    repeat: 50
    within: 30s
    expect: { sticky: zone }
    save: { local: zone }
  - name: users notice nothing
    traffic: { path: / }
    expect: { max_error_rate: 0, max_incident: 5s }
  - name: every pod in ${local} fails its readiness probe
    # With `for` they recover by themselves, even if this run is killed.
    request: { method: POST, path: "/fleet/zones/${local}/healthcheck/readiness/fail?for=2m" }
    expect: { json: { failed: 0 } }
  - name: traffic leaves ${local}
    request: { path: / }
    repeat: 50
    within: 30s
    expect: { never_zone: "${local}" }
  - name: the zone recovers
    request: { method: POST, path: "/fleet/zones/${local}/healthcheck/readiness/pass" }
    expect: { json: { failed: 0 } }
  - name: traffic returns to ${local}
    request: { path: / }
    repeat: 50
    within: 30s
    expect: { zone: "${local}" }
