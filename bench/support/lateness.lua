-- Prints what failed and the 99th percentile as JSON. wrk's own report rounds that to 10 ms.
function done(summary, latency)
  local errors = summary.errors
  local lost = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  io.write(string.format('{"lost": %d, "p99_ms": %.1f}\n', lost, latency:percentile(99) / 1000))
end
