// Functions that run in a pod, through `evaluate`, so each imports what it needs.

/** What each of the chart's optional ports says to a client of its protocol. */
export async function echoes(host, tlsOptions) {
  const [http2, net, dgram, events] = await Promise.all(
    ['http2', 'net', 'dgram', 'events'].map((name) => import(`node:${name}`)),
  )
  const overHttp2 = async (origin, headers, body) => {
    const stream = http2.connect(origin, tlsOptions).request(headers, { endStream: false }).end(body)
    return Buffer.concat(await stream.toArray())
  }
  const protocol = async (origin) => JSON.parse(await overHttp2(origin, { ':path': '/echo' })).protocol
  const check = {
    ':method': 'POST',
    ':path': '/grpc.health.v1.Health/Check',
    'content-type': 'application/grpc',
  }
  // An empty message asks, and one whose first field is 1 answers SERVING.
  const health = (await overHttp2(`http://${host}:50051`, check, Buffer.alloc(5))).toString('hex')
  const tcp = net.connect(9000, host).end('hello')
  const udp = dgram.createSocket('udp4')
  udp.send('hello', 9001, host)
  return {
    udp: String((await events.once(udp, 'message', { signal: AbortSignal.timeout(30_000) }))[0]),
    tcp: String(Buffer.concat(await tcp.toArray())),
    https: await protocol(`https://${host}`),
    h2c: await protocol(`http://${host}:8081`),
    grpc: health === '00000000020801' ? 'SERVING' : health,
  }
}

/** The names of the targets that answer. Each is `[address, port]`, with `'udp'` after it for an echo over UDP. */
export async function reachable(targets) {
  const [net, dgram, events] = await Promise.all(
    ['net', 'dgram', 'events'].map((name) => import(`node:${name}`)),
  )
  const attempt = ([address, port, udp]) => {
    // Some networks reject what a policy forbids, and others drop it.
    const options = { signal: AbortSignal.timeout(3000) }
    if (!udp) return events.once(net.connect(port, address), 'connect', options)
    const socket = dgram.createSocket('udp4')
    socket.send('hello', port, address)
    return events.once(socket, 'message', options)
  }
  const results = await Promise.allSettled(Object.values(targets).map(attempt))
  return Object.keys(targets).filter((_, i) => results[i].status === 'fulfilled')
}
