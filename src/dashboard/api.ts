import type { PageSettings } from '../plugins/ui/ui.js'

export const settings: PageSettings = JSON.parse(document.body.dataset.settings ?? '')

/** Taken from the page's own address, so it holds whether or not an ingress strips it. */
export const base = location.pathname.replace(/\/ui\/?$/, '')

const STORED = 'infrabin.authorization'

/** The Authorization header for control routes. It lasts as long as the tab. */
export const credentials = {
  get: (): string | null => sessionStorage.getItem(STORED),
  set(value: string | null): void {
    if (value === null) sessionStorage.removeItem(STORED)
    else sessionStorage.setItem(STORED, value)
    dispatchEvent(new Event('credentials'))
  },
}

export function isLocked(): boolean {
  return settings.schemes.length > 0 && credentials.get() === null
}

export function isEnabled(group: string): boolean {
  return !settings.disabled_groups.includes(group)
}

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }
}

export interface Options {
  method?: string
  json?: unknown
  signal?: AbortSignal
  authorization?: string | null
}

/** Calls a route. An error status becomes an `ApiError` with the server's own words. */
export async function send(path: string, options: Options = {}): Promise<Response> {
  const {
    json,
    signal,
    method = json === undefined ? 'GET' : 'POST',
    authorization = credentials.get(),
  } = options
  const response = await fetch(base + path, {
    method,
    signal,
    cache: 'no-store',
    headers: {
      ...(authorization && { authorization }),
      ...(json !== undefined && { 'content-type': 'application/json' }),
    },
    body: json === undefined ? undefined : JSON.stringify(json),
  }).catch((error) => {
    throw signal?.aborted
      ? error
      : new Error(`${method} ${path} got no answer; the pod, the ingress or the port-forward may be down`)
  })
  if (response.ok) return response

  if (response.status === 401 && authorization === credentials.get()) credentials.set(null)
  const body = await response.json().catch(() => undefined)
  throw new ApiError(
    response.status,
    body?.message ?? `${method} ${path} was answered with ${response.status}, and not by infrabin`,
  )
}

export async function api<T>(path: string, options?: Options): Promise<T> {
  return (await send(path, options)).json()
}
