/** Appends `path` to the base's own path. Unlike `new URL(path, base)`, it can never change the host. */
export function underBase(base: URL, path: string): URL {
  const [, pathname = '', search = ''] = /^([^?#]*)(?:\?([^#]*))?/.exec(path) ?? []
  const url = new URL(base)
  url.pathname = `${base.pathname.replace(/\/$/, '')}/${pathname.replace(/^\//, '')}`
  url.search = [base.search.slice(1), search].filter(Boolean).join('&')
  return url
}

export type Fields = Record<string, string | number | boolean | (string | number | boolean)[]>

/** A query string or a form. Spaces become `%20`, which every server reads as a space, in either. */
export function encodeFields(fields: Fields = {}): string {
  const pairs = Object.entries(fields).flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => [name, String(value)]),
  )
  return new URLSearchParams(pairs).toString().replaceAll('+', '%20')
}

export function withQuery(url: URL, query: Fields | undefined): URL {
  const extended = new URL(url)
  extended.search = [url.search.slice(1), encodeFields(query)].filter(Boolean).join('&')
  return extended
}
