import { serve } from './service.js'

/** A service, and a function that asks it about a target. The long default keeps a slow machine from timing out. */
export async function diagnoser(t, env = {}) {
  const service = await serve(t, { DIAGNOSE_TIMEOUT: '30s', ...env })
  const diagnose = async (target, options) => {
    const { status, json, text } = await service.post('/diagnose', { target, ...options })
    if (status !== 200) throw new Error(`/diagnose answered ${status}: ${text}`)
    return json
  }
  return { ...service, diagnose }
}

/** Asserts the layer and the cause exactly, and that the hint is the right one. */
export function failsWith(t, result, layer, cause, hint) {
  t.strictSame([result.status, result.failed_at, result.cause], ['error', layer, cause], `${layer}: ${cause}`)
  t.match(result.hint, hint, `the hint has ${hint}`)
}

/** Asserts that the check passed with exactly these warnings, and that one of them has `text`. */
export function warnsOf(t, result, codes, text) {
  t.strictSame([result.status, result.warning_codes], ['ok', codes], `ok, with [${codes}]`)
  t.equal(result.warnings.length, codes.length, 'each warning has a code')
  if (text) t.match(result.warnings.join('\n'), text, `a warning has ${text}`)
}
