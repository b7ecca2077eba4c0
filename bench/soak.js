import { once } from 'node:events'
import { Agent } from 'node:http'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { call } from '../test/support/client.js'
import { INFRABIN, withServer } from './support/contenders.js'
import { format, printTable } from './support/figures.js'

const TOTAL = 1_000_000
const CHECKPOINTS = 5
const CLIENTS = 32
const PROBED = {
  ...INFRABIN,
  command: INFRABIN.command.toSpliced(1, 0, '--expose-gc', '--import', './bench/support/heap-probe.js'),
}

/** Each gives a path and options that no other request has. */
const REQUESTS = [
  (n) => [`/unknown/${n}`],
  (n) => [`/retry?key=k${n}`],
  (n) => [`/echo/${n}?q${n}=1`, { json: { [`k${n}`]: n } }],
  (n) => ['/headers', { headers: { [`x-h${n}`]: 'v', 'x-request-id': `r${n}` } }],
  (n) => [`/status/${[200, 404, 503][n % 3]}?x-h${n}=1`],
  (n) => [`/bytes/${n % 4096}?seed=${n}`],
  (n) => [`/env/V${n}`],
  (n) => [`/b/soak/${n}`, { body: `body ${n}` }],
  (n) => [`/delay/0/status/200?n=${n}`],
  (n) => [`/b/none-${n}`],
]
/** Requests whose client leaves at once: during a delay, a stream, and its own body. */
const ABANDONED = [
  'GET /delay/60 HTTP/1.1\r\n\r\n',
  'GET /sse HTTP/1.1\r\n\r\n',
  'POST /echo HTTP/1.1\r\nContent-Length: 9\r\n\r\nhalf',
]

async function abandon(port, n) {
  const socket = connect(port, '127.0.0.1')
  await new Promise((resolve) => socket.on('error', resolve).write(ABANDONED[n % ABANDONED.length], resolve))
  await sleep(2)
  socket.resetAndDestroy()
}

export function soak() {
  return withServer(PROBED, async ({ url, port, child, memory }) => {
    const agent = new Agent({ keepAlive: true })
    await call(`${url}/bins`, { json: { id: 'soak', ttl: '1h' } })
    const rows = []
    let sent = 0

    const client = async (until) => {
      while (sent < until) {
        const n = sent++
        if (n % 47 === 0) await abandon(port, n)
        else {
          const [path, options] = REQUESTS[n % REQUESTS.length](n)
          const { status, text } = await call(url + path, { agent, ...options })
          if (status === 500) throw new Error(`${path}: ${text}`)
        }
      }
    }
    for (let step = 1; step <= CHECKPOINTS; step++) {
      await Promise.all(Array.from({ length: CLIENTS }, () => client((TOTAL * step) / CHECKPOINTS)))
      await sleep(500)
      const series = (await call(`${url}/metrics`)).text
        .split('\n')
        .filter((line) => line.startsWith('infrabin_'))
      child.kill('SIGUSR2')
      const [heap] = await once(child.stderr, 'data')
      rows.push([format(sent), format(Number(String(heap)) / 1e6, 1), series.length, format(memory('VmHWM'))])
    }
    agent.destroy()
    printTable(
      'Mixed requests with distinct paths, keys and headers; 1 client in 47 leaves early',
      ['Requests', 'Live heap, MB', 'Metric series', 'Peak memory, MB'],
      rows,
    )
  })
}
