import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { referencePages } from '../docs/generate.js'
import { ROOT } from './support/files.js'

t.test('the route and variable references are true to the schemas', async (t) => {
  for (const { path, current, wanted } of await referencePages())
    t.equal(current, wanted, `${path}: run npm run docs`)
})

/** The id that GitHub gives a heading. */
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-')

function leadsSomewhere(page, link) {
  const [target, anchor] = link.split('#')
  const path = join(ROOT, target ? join(dirname(page), target) : page)
  if (!existsSync(path)) return false
  return (
    !anchor ||
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].some(([, text]) => anchorOf(text) === anchor)
  )
}

t.test('every relative link leads to a file, and to a heading in it', async (t) => {
  const pages = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'))
  const links = ['README.md', ...pages.map((name) => join('docs', name))].flatMap((page) =>
    [...readFileSync(join(ROOT, page), 'utf8').matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => [
      page,
      link,
    ]),
  )
  t.ok(links.length > pages.length)
  t.strictSame(
    links.filter((each) => !leadsSomewhere(...each)),
    [],
  )
})
