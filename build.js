// `npm run build`: compiles src/ to dist/, then bundles the dashboard and the command.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, resolve } from 'node:path'
import { build } from 'esbuild'

/** What every start loads. As hundreds of separate files, finding and opening them takes most of the start. */
const AT_START =
  /^(fastify|fastify-plugin|@fastify\/(compress|swagger)|@sinclair\/typebox|ajv|env-schema|ipaddr\.js|pino|prom-client)$/

/** What those packages load only for features that infrabin does not use. */
const UNUSED = /^(light-my-request|@fastify\/(ajv|fast-json-stringify)-compiler)$/

/** What a package gets in place of an import that would slow every start. */
const STAND_INS = [
  // It loads all of yaml at once, only to be able to write its document in that form.
  { importer: /@fastify[\\/]swagger[\\/]/, path: 'yaml', contents: '' },
  // It looks up there whether a type other than JSON or text is worth compressing, and gets only JSON.
  { importer: /@fastify[\\/]compress[\\/]/, path: 'mime-db', contents: '' },
  // It takes a sixth of the start to make an Ajv of its own, which here checks only the options that load.ts gives it.
  // Those never vary, and the tests, which import the unbundled code, still check them.
  {
    importer: /env-schema[\\/]index\.js$/,
    path: 'ajv',
    contents: `module.exports = function () { return { compile: () => () => true } }
      module.exports.prototype = require('ajv').prototype`,
  },
]

/** npm also builds this checkout inside other folders, so its own path may hold `node_modules`. */
const isPackage = (file) => !file.startsWith(resolve('src'))

/** Every other package stays in node_modules, and is loaded when its feature is first used. */
const onlyStartPackages = {
  name: 'only-start-packages',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^[^./]/ }, ({ path, importer }) => {
      const standIn = STAND_INS.find((each) => each.path === path && each.importer.test(importer))
      const pluginData = standIn && { contents: standIn.contents, resolveDir: dirname(importer) }
      if (pluginData) return { path, namespace: 'stand-in', pluginData }
      const external = isPackage(importer) ? UNUSED.test(path) : !AT_START.test(path)
      return external ? { external } : undefined
    })
    onLoad({ filter: /./, namespace: 'stand-in' }, ({ pluginData }) => pluginData)
  },
}

rmSync('dist', { recursive: true, force: true })
execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], {
  stdio: 'inherit',
})

const shared = { bundle: true, minifyWhitespace: true, minifySyntax: true, logLevel: 'warning' }
await build({
  ...shared,
  entryPoints: ['./src/dashboard/main.tsx'],
  outdir: 'dist/dashboard',
  format: 'esm',
  minifyIdentifiers: true,
})
await build({
  ...shared,
  entryPoints: ['./src/main.ts'],
  // As deep as src/core/, from where package-files.ts finds the package's root.
  outfile: 'dist/command/main.cjs',
  platform: 'node',
  target: 'node20',
  // One file, whose optional parts still run only when asked for. As an ES module it would need dozens of chunks
  // for that, and its import of node:http would make Node 24 load all of undici.
  format: 'cjs',
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: "'use strict';const bundleUrl=require('node:url').pathToFileURL(__filename);" },
  // Names are kept, so stack traces in the log stay readable, and `node --enable-source-maps` adds their lines.
  lineLimit: 200,
  legalComments: 'linked',
  sourcemap: true,
  sourcesContent: false,
  plugins: [onlyStartPackages],
})
writeFileSync(
  'dist/main.js',
  "#!/usr/bin/env node\nimport { createRequire } from 'node:module'\n\ncreateRequire(import.meta.url)('./command/main.cjs')\n",
)
chmodSync('dist/main.js', 0o755)
