export const MASK = '********'

const SECRET_FRAGMENT =
  /secret|passw|passphrase|token|credential|private|apikey|accesskey|signature|cookie|authorization/i
const SECRET_WORD = /(?:^|[^a-z])(?:keys?|pass|pw|pwd|auth|jwt|pat|salt|sig|dsn|bearer|webhook)(?:$|[^a-z])/i

/** Whether a variable or parameter of this name is likely to hold a credential. */
export function looksSecret(name: string): boolean {
  // PWD alone is the shell's working directory.
  if (name === 'PWD') return false
  return SECRET_FRAGMENT.test(name) || SECRET_WORD.test(name.replace(/([a-z])([A-Z])/g, '$1_$2'))
}

/** Passwords hold `@` and `/` more often than they are escaped, so the mask runs to the word's last `@`. */
function maskUserinfo(word: string): string {
  const at = word.lastIndexOf('@')
  if (at === -1) return word
  const scheme = word.indexOf('://')
  const start = scheme === -1 || scheme > at ? 0 : scheme + 3
  const colon = word.indexOf(':', start)
  const user = word.slice(start, colon === -1 || colon > at ? at : colon)
  if (user.includes('/')) return word
  if (colon === -1 || colon > at) return start === 0 ? word : word.slice(0, start) + MASK + word.slice(at)
  return word.slice(0, colon + 1) + MASK + word.slice(at)
}

/** Where the JSON string whose content begins at `start` ends. */
function stringEnd(text: string, start: number): number {
  let end = start
  while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1
  return Math.min(end, text.length)
}

function valueEnd(text: string, start: number): number {
  const value = /"[^"]*"|'[^']*'|[^\s&;?]*/y
  value.lastIndex = start
  return start + (value.exec(text)?.[0].length ?? 0)
}

/** The value of a name that is no secret is searched too, since it may hold more pairs, as in `user=a,password=b`. */
function maskPairs(text: string): string {
  // The lookbehind tries each word once, which keeps the time linear in a caller's long text.
  const names = /(?<![\w.-])([\w.-]+)(=|"\s*:\s*")/g
  let masked = ''
  let copied = 0
  for (let match = names.exec(text); match; match = names.exec(text)) {
    if (!looksSecret(match[1] ?? '')) continue
    const start = names.lastIndex
    const end = match[2] === '=' ? valueEnd(text, start) : stringEnd(text, start)
    if (end === start) continue
    masked += text.slice(copied, start) + MASK
    copied = end
    names.lastIndex = end
  }
  return masked + text.slice(copied)
}

/** Masks passwords inside URLs, and the value of a secret name in a query, a connection string or JSON. */
export function maskEmbedded(text: string): string {
  return maskPairs(text.replace(/\S+/g, maskUserinfo))
}
