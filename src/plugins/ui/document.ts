import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { packageFile } from '../../lib/package.js'
import { escapeMarkup } from '../../lib/text.js'
import type { PageSettings } from './page-settings.js'

export interface Page {
  html: string
  policy: string
}

const ICON =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path fill="#0d9488" d="M1 1h6v6H1zm8 0h6v6H9zM1 9h6v6H1z"/><path fill="#f59e0b" d="M9 9h6v6H9z"/></svg>'

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`
}

/**
 * The whole dashboard as one document. Behind a Service, separate files could come from pods of different
 * releases. The policy names the script by its hash, since `'self'` would also admit whatever /echo is told to say.
 */
export async function buildPage(settings: PageSettings, otherOrigins: string[]): Promise<Page> {
  const read = (name: string): Promise<string> => readFile(packageFile(`dist/dashboard/${name}`), 'utf8')
  const [script, style] = await Promise.all([read('main.js'), read('main.css')])
  const policy = [
    "default-src 'none'",
    `script-src ${hashOf(script)}`,
    `style-src ${hashOf(style)}`,
    'img-src data:',
    ['connect-src', "'self'", ...otherOrigins.map((url) => new URL(url).origin)].join(' '),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ]
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>infrabin</title>
<link rel="icon" href="data:image/svg+xml,${encodeURIComponent(ICON)}">
<style>${style}</style>
<body data-settings="${escapeMarkup(JSON.stringify(settings))}">
<noscript>The dashboard needs JavaScript. All that it does is in the API, which openapi.json describes.</noscript>
<script type="module">${script}</script>
`
  return { html, policy: policy.join('; ') }
}
