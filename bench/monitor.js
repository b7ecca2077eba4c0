import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createServer as createTcpServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import dnsPacket from 'dns-packet'
import { PADDING, PADDING_HEADER, PROBE_HEADER } from '../dist/core/request/peer-probe.js'
import { call } from '../test/support/client.js'
import { monitorSeries } from '../test/support/fleet.js'
import { freePort } from '../test/support/servers.js'
import { INFRABIN, withServer } from './support/contenders.js'
import { format, median, printTable } from './support/figures.js'

const SIZES = [50, 500]
const INTERVAL_MS = 500
const WARM_UP_INTERVALS = 10
const SERVICE = 'peers.bench.test'

/** A nameserver for the headless Service. As in a cluster, an answer too large for a datagram is fetched over TCP. */
async function nameserver(addresses) {
  const answer = ({ id, questions }, fits) => {
    const [{ name, type }] = questions
    const all = type === 'A' ? addresses.map((data) => ({ name, type, data })) : []
    const isCut = all.length > fits
    const flags = dnsPacket.RECURSION_AVAILABLE | (isCut ? dnsPacket.TRUNCATED_RESPONSE : 0)
    return { id, type: 'response', flags, questions, answers: isCut ? [] : all }
  }
  const tcp = createTcpServer((socket) =>
    socket
      .on('error', () => {})
      .on('data', (query) =>
        socket.write(dnsPacket.streamEncode(answer(dnsPacket.streamDecode(query), Infinity))),
      ),
  )
  await once(tcp.listen(0, '127.0.0.1'), 'listening')
  const { port } = tcp.address()
  const udp = createSocket('udp4', (query, from) =>
    udp.send(dnsPacket.encode(answer(dnsPacket.decode(query), 12)), from.port, from.address),
  )
  await once(udp.bind(port, '127.0.0.1'), 'listening')
  return { port, servers: [tcp, udp] }
}

/** `count` peers that answer probes as pods do, each on a loopback address of its own, beside the pod that is measured. */
async function withFleet(count, use) {
  const port = await freePort()
  const addresses = Array.from({ length: count }, (_, i) => `127.1.${Math.floor(i / 250)}.${(i % 250) + 1}`)
  const tally = { requests: 0 }
  const peers = addresses.map((address, i) =>
    createServer(({ headers }, response) => {
      tally.requests++
      const padding = headers[PROBE_HEADER] === 'large' && { [PADDING_HEADER]: PADDING }
      response
        .writeHead(200, { 'x-infrabin-pod': `pod-${i}`, 'x-infrabin-node': `node-${i}`, ...padding })
        .end()
    }).listen(port, address),
  )
  await Promise.all(peers.map((server) => once(server, 'listening')))
  const dns = await nameserver([...addresses, '127.0.0.1'])
  const dir = mkdtempSync(join(tmpdir(), 'infrabin-bench-'))
  const RESOLV_CONF = join(dir, 'resolv.conf')
  writeFileSync(RESOLV_CONF, `nameserver 127.0.0.1:${dns.port}\n`)
  try {
    return await use({ RESOLV_CONF, PEERS_DNS: `${SERVICE}:${port}` }, tally)
  } finally {
    for (const server of [...peers, ...dns.servers]) server.close()
    rmSync(dir, { recursive: true })
  }
}

function cpuMs(pid) {
  const ofThread = (id) => Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8'), 10)
  return readdirSync(`/proc/${pid}/task`).reduce((sum, id) => sum + ofThread(id), 0) / 1e6
}

async function measure({ url, child, memory }, tally, seconds) {
  const scrape = async () => (await call(`${url}/metrics`)).text
  const lookups = (text) =>
    monitorSeries(text, 'probes_total').reduce(
      (sum, { kind, value }) => sum + (kind === 'dns' ? value : 0),
      0,
    )
  await sleep(WARM_UP_INTERVALS * INTERVAL_MS)
  const first = await scrape()
  const before = { cpu: cpuMs(child.pid), requests: tally.requests }
  await sleep(seconds * 1000)
  const [cpu, requests] = [cpuMs(child.pid) - before.cpu, tally.requests - before.requests]
  const last = await scrape()
  const intervals = lookups(last) - lookups(first)
  const up = monitorSeries(last, 'up')
  return {
    cpu: cpu / intervals,
    requests: requests / intervals,
    series: last.match(/^infrabin_monitor_/gm).length,
    failing: up.filter(({ value }) => value === 0).length,
    memory: memory('VmRSS'),
  }
}

export async function monitor({ rounds, seconds }) {
  const runs = SIZES.map(() => [])
  for (let i = 0; i < rounds; i++) {
    for (const [index, size] of SIZES.entries()) {
      const run = await withFleet(size, (env, tally) =>
        withServer(INFRABIN, (server) => measure(server, tally, seconds), {
          ...env,
          MONITOR_INTERVAL: `${INTERVAL_MS}ms`,
        }),
      )
      runs[index].push(run)
    }
  }
  printTable(
    `What one pod spends on monitoring, with its peers from DNS: medians of ${rounds} rounds of ${seconds} s`,
    ['Peers', 'CPU an interval, ms', 'Requests an interval', 'Series', 'Failing probes', 'Memory, MB'],
    SIZES.map((size, index) => [
      size,
      ...['cpu', 'requests', 'series', 'failing', 'memory'].map((field) =>
        format(median(runs[index].map((run) => run[field])), field === 'cpu' ? 1 : 0),
      ),
    ]),
  )
}
