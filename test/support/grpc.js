import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import grpc from '@grpc/grpc-js'
import { loadSync } from '@grpc/proto-loader'
import { ROOT, tempFile } from './files.js'

const HEALTH = `syntax = "proto3"; package grpc.health.v1;
  service Health { rpc Check(Ask) returns (Tell); rpc Watch(Ask) returns (stream Tell); rpc List(None) returns (All); }
  message None {}
  message All { map<string, Tell> statuses = 1; }
  message Ask { string service = 1; }
  message Tell { enum State { UNKNOWN = 0; SERVING = 1; NOT_SERVING = 2; SERVICE_UNKNOWN = 3; } State status = 1; }`

/** The contract as users get it, so that the manual cannot drift from the server. */
export function documentedProto(t) {
  const [, proto] = /```proto\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/protocols.md'), 'utf8'))
  return tempFile(t, proto, 'echo.proto')
}

/** Clients of both services, until the test ends. */
export function grpcClients(t, port) {
  const files = [documentedProto(t), tempFile(t, HEALTH, 'health.proto')]
  const packages = grpc.loadPackageDefinition(loadSync(files, { enums: String, defaults: true }))
  const connect = (Service) => {
    const options = { 'grpc.enable_http_proxy': 0, 'grpc.max_receive_message_length': -1 }
    const client = new Service(`ipv4:127.0.0.1:${port}`, grpc.credentials.createInsecure(), options)
    t.teardown(() => client.close())
    return client
  }
  return { echo: connect(packages.infrabin.v1.Echo), health: connect(packages.grpc.health.v1.Health) }
}

/** Follows a call. `answers` grows, and `ended` resolves to `{ code, details, answers, headers, trailers }`. */
export function follow(start) {
  const answers = []
  let headers
  const call = start((_error, answer) => answer && answers.push(answer))
  call.on('data', (answer) => answers.push(answer)).on('error', () => {})
  call.on('metadata', (metadata) => {
    headers = metadata.getMap()
  })
  const ended = new Promise((resolve) => {
    call.on('status', ({ code, details, metadata }) =>
      setImmediate(resolve, {
        code: grpc.status[code],
        details,
        answers,
        headers,
        trailers: metadata.getMap(),
      }),
    )
  })
  return { call, answers, ended }
}

export function unary(client, method, request, metadata = {}, options = {}) {
  const sent = new grpc.Metadata()
  for (const [name, value] of Object.entries(metadata)) sent.set(name, value)
  return follow((done) => client[method](request, sent, options, done)).ended
}

/** A message as it goes on the wire. */
export function grpcFrame(content, isCompressed = false) {
  const prefix = Buffer.from([Number(isCompressed), 0, 0, 0, 0])
  prefix.writeUInt32BE(content.length, 1)
  return Buffer.concat([prefix, content])
}
