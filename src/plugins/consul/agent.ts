import type { App } from '../../core/types.js'
import { readPem } from '../../lib/certificates.js'
import { fromSetting, InputError } from '../../lib/errors.js'
import type { HeaderPairs } from '../../lib/http.js'
import { complaintOf } from '../../outbound/answers.js'
import type { Answer } from '../../outbound/outbound.js'
import type { ServiceDefinition } from './definition.js'

const LIMIT_MS = 5000

function readCa(path: string): string {
  const pem = readPem(path)
  if (pem.includes('-----BEGIN CERTIFICATE-----')) return pem
  throw new InputError(`${path} holds no PEM certificate`)
}

/** The three calls of the Consul agent's API that a service needs. Each throws unless the agent agrees. */
export class Agent {
  private readonly ca: string | undefined

  constructor(private readonly app: App) {
    const { CONSUL_CACERT } = app.config
    this.ca = CONSUL_CACERT && fromSetting('CONSUL_CACERT', () => readCa(CONSUL_CACERT))
  }

  async register(service: ServiceDefinition): Promise<void> {
    await this.call('PUT', 'register?replace-existing-checks=true', [200], service)
  }

  async knows(id: string): Promise<boolean> {
    return (await this.call('GET', encodeURIComponent(id), [200, 404])).status === 200
  }

  /** The agent removes the service's check and its sidecar with it. */
  async deregister(id: string): Promise<void> {
    await this.call('PUT', `deregister/${encodeURIComponent(id)}`, [200, 404])
  }

  private async call(method: string, path: string, expected: number[], body?: object): Promise<Answer> {
    const { CONSUL_AGENT, CONSUL_HTTP_TOKEN } = this.app.config
    const headers: HeaderPairs = body ? [['Content-Type', 'application/json']] : []
    if (CONSUL_HTTP_TOKEN) headers.push(['X-Consul-Token', CONSUL_HTTP_TOKEN])
    const answer = await this.app.outbound.request({
      url: `${CONSUL_AGENT}/v1/agent/service/${path}`,
      method,
      headers,
      body: body && Buffer.from(JSON.stringify(body)),
      tls: { ca: this.ca },
      trusted: true,
      direct: true,
      timeoutMs: LIMIT_MS,
      maxBody: 64 * 1024,
    })
    if (expected.includes(answer.status)) return answer
    const advice = answer.status === 403 ? '; CONSUL_HTTP_TOKEN needs service:write' : ''
    throw new Error(`the agent ${complaintOf(answer)}${advice}`)
  }
}
