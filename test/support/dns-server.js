import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import dnsPacket from 'dns-packet'

const FLAGS = { SERVFAIL: 2, NXDOMAIN: 3, REFUSED: 5, TRUNCATED: dnsPacket.TRUNCATED_RESPONSE }

/**
 * A nameserver on loopback. `zone` maps a name to its records by type (`{ A: ['127.0.0.1'] }`, with data as
 * dns-packet takes it), or to 'SERVFAIL', 'REFUSED', 'SILENT' or 'TRUNCATED'; so may a type. `*.domain` is for
 * any name below it, and other names get `otherwise`. It does not listen on TCP.
 */
export async function dnsServer(t, zone = {}, otherwise = 'NXDOMAIN', port = 0) {
  const socket = createSocket('udp4')
  const questions = []
  socket.on('message', (message, peer) => {
    const query = dnsPacket.decode(message)
    const [{ name, type }] = query.questions
    questions.push({ name: name.toLowerCase(), type })
    const asked = name.toLowerCase()
    const wildcard = Object.keys(zone).find((key) => key.startsWith('*.') && asked.endsWith(key.slice(1)))
    const byType = zone[asked] ?? zone[wildcard] ?? otherwise
    const entry = typeof byType === 'string' ? byType : (byType[type] ?? [])
    if (entry === 'SILENT') return
    const answers = Array.isArray(entry) ? entry.map((data) => ({ name, type, ttl: 30, data })) : []
    const flags = dnsPacket.RECURSION_DESIRED | dnsPacket.RECURSION_AVAILABLE | (FLAGS[entry] ?? 0)
    const answer = dnsPacket.encode({
      id: query.id,
      type: 'response',
      flags,
      questions: query.questions,
      answers,
    })
    socket.send(answer, peer.port, peer.address)
  })
  await once(socket.bind(port, '127.0.0.1'), 'listening')
  t.teardown(() => socket.close())
  return { address: `127.0.0.1:${socket.address().port}`, questions }
}
