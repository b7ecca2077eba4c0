// Apart from the route, so that the benchmark's baselines can import it without Fastify or TypeBox.

/** The same few names arrive again and again, and working out their case is most of what /headers does. */
const titles = new Map<string, string>()
const MAX_TITLES = 500
const MAX_KEPT_LENGTH = 64

function titleCase(name: string): string {
  let title = titles.get(name)
  if (title === undefined) {
    title = name.toLowerCase().replace(/(?<![a-z])[a-z]/g, (letter) => letter.toUpperCase())
    if (titles.size === MAX_TITLES) titles.clear()
    if (name.length <= MAX_KEPT_LENGTH) titles.set(name, title)
  }
  return title
}

/** From the raw list, because Node's own map keeps only the first Authorization, Host and a few more. */
export function titledHeaders(raw: readonly string[]): Record<string, string> {
  // No name in Title-Case is a property of every object, as `constructor` and `__proto__` are.
  const headers: Record<string, string> = {}
  for (let i = 0; i < raw.length; i += 2) {
    const title = titleCase(raw[i] ?? '')
    const value = raw[i + 1] ?? ''
    headers[title] = headers[title] === undefined ? value : `${headers[title]},${value}`
  }
  return headers
}
