// Tests reach the cluster's network only through `kubectl exec`, which works the same from outside any cluster.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { tool } from '../../e2e/support/tools.js'
import { call } from '../../support/client.js'
import { ROOT } from '../../support/files.js'
import { start } from '../../support/process.js'

const CLIENT = readFileSync(join(ROOT, 'test/support/client.js'), 'utf8')

/** What a test does from inside a pod of our image. */
export function insidePod(t, { namespace, pod, env }) {
  /** Starts a command there: `{ child, output, exited }`. */
  const exec = (...command) =>
    start(t, tool('kubectl'), ['-n', namespace, 'exec', '-i', '--quiet', pod, '--', ...command], { env })

  /** Starts a function there. It sees its arguments, which travel as JSON, and what support/client.js declares. */
  const launch = (work, ...args) => {
    const script = `${CLIENT}\nconst result = await (${work})(...${JSON.stringify(args)})
      process.stdout.write(JSON.stringify(result ?? null) + '\\n', () => process.exit())`
    return exec('node', '--input-type=module', '--eval', script)
  }

  const evaluate = async (work, ...args) => {
    const { code, stdout, stderr } = await launch(work, ...args).exited
    if (code !== 0) throw new Error(`in ${pod}: ${stderr}`)
    return JSON.parse(stdout)
  }

  /** `count` requests, each on a new connection. One that gets no answer has only `error`. */
  const requests = async (count, url, options = {}) => {
    const send = async (count, url, { limitMs = 30_000, ...options }) => {
      const answers = []
      while (answers.length < count) {
        const answer = call(url, { ...options, signal: AbortSignal.timeout(limitMs) })
        answers.push(
          await answer.then(
            ({ status, headers, text }) => ({ status, headers, text }),
            ({ code }) => ({ error: code }),
          ),
        )
      }
      return answers
    }
    const withJson = (answer) => Object.defineProperty(answer, 'json', { get: () => JSON.parse(answer.text) })
    return (await evaluate(send, count, url, options)).map(withJson)
  }

  /** A path stands for this pod's own server. */
  const request = async (url, options) =>
    (await requests(1, new URL(url, 'http://127.0.0.1:8080'), options))[0]

  return {
    exec,
    launch,
    evaluate,
    requests,
    request,
    post: (url, json, options) => request(url, { method: 'POST', json, ...options }),
    /** Who answers 60 requests, as a sorted list of `STATUS POD`. One pod of three is missed once in 10^10 runs. */
    async whoAnswers(url) {
      const describe = ({ status, headers, error }) => error ?? `${status} ${headers['x-infrabin-pod']}`
      return [...new Set((await requests(60, url)).map(describe))].sort()
    },
  }
}
