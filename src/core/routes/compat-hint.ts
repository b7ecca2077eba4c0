/** The first segments of the paths that only `COMPAT` serves. They are here so that a 404 loads none of its code. */
const BOTH = `absolute-redirect anything base64 basic-auth bearer cache cookies delete deny digest-auth encoding etag
  forms get hidden-basic-auth html image json links patch post put range redirect-to relative-redirect
  response-headers robots.txt stream stream-bytes user-agent uuid xml`

const SEGMENTS = Object.entries({
  httpbin: `${BOTH} legacy spec.json`,
  'go-httpbin': `${BOTH} dump head hostname jsonl trailers unstable version websocket`,
  'echo-basic': 'health',
}).map(([program, segments]) => ({ program, segments: segments.split(/\s+/) }))

/** The clause of a 404 that names the setting which would serve this URL. Empty if none would. */
export function compatHint(url: string, current: string | undefined): string {
  const [, first = ''] = url.split(/[/?]/, 2)
  const programs = SEGMENTS.filter(({ segments }) => segments.includes(first)).map(({ program }) => program)
  if (programs.length === 0 || programs.includes(current ?? '')) return ''
  return `; ${programs.map((program) => `COMPAT=${program}`).join(' or ')} adds /${first}`
}
