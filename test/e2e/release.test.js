// .ci/release and the real Dockerfile, against a registry on loopback. Stand-ins take the place of gh and the base
// image, whose npm builds nothing: the cluster tests cover what the image holds.
import { createHash } from 'node:crypto'
import { chmodSync, cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import bcrypt from 'bcryptjs'
import t from 'tap'
import { parse } from 'yaml'
import { ROOT, tempDir } from '../support/files.js'
import { start } from '../support/process.js'
import { freePort } from '../support/servers.js'
import { until } from '../support/until.js'
import { problemsOf } from './support/manifest-rules.js'
import { kustomize, parseObjects, podOf } from './support/manifests.js'
import { attempt, run, TOOLS, tool } from './support/tools.js'

const WORKFLOW = '.github/workflows/release.yml'
const VERSIONED = ['package.json', 'helm/infrabin/Chart.yaml', 'k8s/deployment.yml', 'k8s/kustomization.yml']
const ARCHES = ['amd64', 'arm64']
const NATIVE = process.arch === 'x64' ? 'amd64' : process.arch
const [USER, TOKEN] = ['Some-Actor', 'the-token-of-this-run']
const REPOSITORY = 'some-owner/infrabin'

const GH = `#!/bin/sh
case "$1 $2" in
  'release list') cat released ;;
  'release create') cp "$4" . && printf '%s\\0' "$@" >gh-arguments ;;
  *) exit 1 ;;
esac
`
const NPM = '#!/bin/sh\nmkdir -p node_modules dist && cp /base-arch dist/main.js\n'

const read = (...path) => readFileSync(join(...path), 'utf8')
const imagesOf = (objects) => [
  ...new Set(objects.flatMap((object) => podOf(object)?.spec.containers ?? []).map(({ image }) => image)),
]

const host = `127.0.0.1:${await freePort()}`
const open = `127.0.0.1:${await freePort()}`
const image = `${host}/${REPOSITORY}`
const home = tempDir(t, {
  htpasswd: `${USER}:${bcrypt.hashSync(TOKEN, 4)}\n`,
  'bin/gh': GH,
  // Every pull from Docker Hub goes to this test's registry, and nowhere else.
  'registries.conf': `unqualified-search-registries = ["docker.io"]
[[registry]]\nprefix = "docker.io"\nlocation = "${open}"\ninsecure = true\n`,
})
const [certificate, key] = [join(home, 'cert.pem'), join(home, 'key.pem')]
chmodSync(join(home, 'bin/gh'), 0o755)

/** The variables of a machine with no images, which trusts the registry and has no login. */
function machine(t) {
  const dir = tempDir(t)
  writeFileSync(
    join(dir, 'storage.conf'),
    `[storage]\ndriver = "vfs"\ngraphroot = "${dir}/root"\nrunroot = "${dir}/run"\n`,
  )
  return {
    PATH: `${home}/bin:${TOOLS}/bin:${process.env.PATH}`,
    HOME: dir,
    TMPDIR: dir,
    SSL_CERT_FILE: certificate,
    BUILDAH_ISOLATION: 'chroot',
    CONTAINERS_STORAGE_CONF: join(dir, 'storage.conf'),
    CONTAINERS_REGISTRIES_CONF: join(home, 'registries.conf'),
  }
}

/** Arguments of unshare, so that a build ends with the test, and buildah's cache stays off the machine. */
const isolated = (...command) => [
  ...['--mount', '--pid', '--mount-proc', '--kill-child', 'sh', '-c'],
  ...['mount --mkdir -t tmpfs tmpfs /var/lib/containers && exec "$@"', 'sh', ...command],
]

/** A registry with TLS and a password at `host`. `open` serves the same images to anyone, for pulls. */
async function startRegistry(t) {
  await run(t, 'openssl', [
    ...[
      'req',
      '-x509',
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-subj',
      '/CN=registry',
    ],
    ...['-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', key, '-out', certificate],
  ])
  const storage = { filesystem: { rootdirectory: join(home, 'registry') } }
  const auth = { htpasswd: { realm: 'test', path: join(home, 'htpasswd') } }
  for (const settings of [
    { http: { addr: host, tls: { certificate, key } }, auth },
    { http: { addr: open } },
  ]) {
    const dir = tempDir(t, { 'config.yml': JSON.stringify({ version: '0.1', storage, ...settings }) })
    const { child, output } = start(t, tool('docker-registry'), ['serve', join(dir, 'config.yml')])
    await until(() => {
      if (child.exitCode !== null) throw new Error(output.stderr)
      return output.stderr.includes('listening on')
    }, 'the registry')
  }
}

/** The Dockerfile's default base. Only the native one has programs, so a RUN on the other fails, as on GitHub. */
async function pushBases(t) {
  const dir = tempDir(t, {
    Dockerfile: 'FROM scratch\nARG ARCH\nCOPY $ARCH /\n',
    [`${NATIVE}/bin/npm`]: NPM,
    ...Object.fromEntries(ARCHES.map((arch) => [`${arch}/base-arch`, arch])),
  })
  const bin = join(dir, NATIVE, 'bin')
  chmodSync(join(bin, 'npm'), 0o755)
  cpSync(tool('busybox'), join(bin, 'busybox'), { dereference: true })
  for (const applet of ['sh', 'mkdir', 'cp', 'ln', 'chmod']) symlinkSync('busybox', join(bin, applet))

  const env = machine(t)
  const buildah = (...args) => run(t, 'unshare', isolated(tool('buildah'), ...args), { env })
  for (const arch of ARCHES) {
    const flags = [`--platform=linux/${arch}`, `--build-arg=ARCH=${arch}`, `--tag=only-${arch}`]
    await buildah('build', ...flags, '--manifest=base', dir)
  }
  const [, base] = read(ROOT, 'Dockerfile').match(/^ARG RUNTIME_IMAGE=(.+)/m)
  const login = `--creds=${USER}:${TOKEN}`
  await buildah('manifest', 'push', '--all', login, 'base', `docker://${host}/library/${base}`)
  await buildah('push', login, 'only-amd64', `docker://${host}/library/node:amd64`)
}

/** Runs the script in a checkout at `version`. `released` are the tags that GitHub has releases for. */
async function release(t, version, { released = [], change = () => {}, env = {} } = {}) {
  const dir = tempDir(t, { released: released.join('\n'), 'src/main.ts': '' })
  const files = [
    '.ci/release',
    '.dockerignore',
    'Dockerfile',
    'build.js',
    'package-lock.json',
    'tsconfig.json',
  ]
  for (const name of [...files, 'package.json', 'helm', 'k8s']) {
    cpSync(join(ROOT, name), join(dir, name), { recursive: true })
  }
  const edit = (name, from, to) => writeFileSync(join(dir, name), read(dir, name).replaceAll(from, to))
  for (const name of VERSIONED) edit(name, JSON.parse(read(ROOT, 'package.json')).version, version)
  change(edit)
  const result = await attempt(t, 'unshare', isolated(join(dir, '.ci/release')), {
    env: {
      ...machine(t),
      REGISTRY: host,
      GH_TOKEN: TOKEN,
      GITHUB_ACTOR: USER,
      GITHUB_REF_NAME: `v${version}`,
      GITHUB_REPOSITORY: 'Some-Owner/Some-Fork',
      GITHUB_REPOSITORY_OWNER: 'Some-Owner',
      GITHUB_SERVER_URL: 'https://github.example',
      GITHUB_SHA: 'c0ffee',
      ...env,
    },
  })
  const gh = existsSync(join(dir, 'gh-arguments')) ? read(dir, 'gh-arguments').split('\0') : undefined
  return { ...result, dir, gh }
}

async function publish(t, version, options) {
  const result = await release(t, version, options)
  if (result.code !== 0) throw new Error(`the release failed:\n${result.stdout}${result.stderr}`)
  return result
}

async function pull(path) {
  const accept = 'application/vnd.oci.image.index.v1+json, application/vnd.oci.image.manifest.v1+json'
  const response = await fetch(`http://${open}/v2/${path}`, { headers: { accept } })
  if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`)
  return Buffer.from(await response.arrayBuffer())
}

const pullJson = async (path) => JSON.parse(await pull(path))

async function digestOf(tag) {
  const index = await pull(`${REPOSITORY}/manifests/${tag}`)
  return `sha256:${createHash('sha256').update(index).digest('hex')}`
}

/** A file of an image, from the top layer that has it. */
async function fileOf(t, { layers }, name) {
  for (const { digest } of layers.toReversed()) {
    const input = await pull(`${REPOSITORY}/blobs/${digest}`)
    const { code, stdout } = await attempt(t, 'tar', ['-xzO', name], { input })
    if (code === 0) return stdout
  }
}

t.setTimeout(900_000)
await startRegistry(t)
await pushBases(t)

t.test('the workflow and the script pass their linters', async (t) => {
  const clean = { code: 0, stdout: '', stderr: '' }
  t.hasStrict(await attempt(t, 'actionlint', ['-shellcheck', tool('shellcheck'), WORKFLOW]), clean)
  t.hasStrict(await attempt(t, 'shellcheck', ['.ci/release']), clean)
})

t.test(
  'the workflow has the least permissions, pinned actions, and no expression in a shell line',
  async (t) => {
    const { permissions, jobs } = parse(read(ROOT, WORKFLOW))
    t.strictSame(permissions, {})
    t.strictSame(jobs.release.permissions, { contents: 'write', packages: 'write' })
    const [checkout, ...rest] = jobs.release.steps
    t.match(checkout, { uses: /@[0-9a-f]{40}$/, with: { 'persist-credentials': false } })
    t.strictSame(
      rest.map((step) => [step.run, Object.keys(step.env)]),
      [['.ci/release', ['REGISTRY', 'GH_TOKEN']]],
    )
  },
)

t.test('no dependency that ships is made for one CPU, since both images get the same files', async (t) => {
  const { packages } = JSON.parse(read(ROOT, 'package-lock.json'))
  t.strictSame(
    Object.keys(packages).filter((name) => packages[name].cpu && !packages[name].dev),
    [],
  )
})

t.test('a mistake stops the release before anything is pushed', async (t) => {
  const stale = (name, before) => ({ change: (edit) => edit(name, `${before}1.2.3`, `${before}1.2.2`) })
  const tagged = (tag) => ({ env: { GITHUB_REF_NAME: tag } })
  const inDockerfile = (from, to) => ({ change: (edit) => edit('Dockerfile', from, to) })
  const cases = [
    [
      stale(VERSIONED[0], '"version": "'),
      /^release: version in package.json is 1.2.2, but the tag v1.2.3 needs 1.2.3\n$/,
    ],
    [stale(VERSIONED[1], '\nversion: '), /^release: version in helm\S+ is 1.2.2,.*\n$/],
    [stale(VERSIONED[1], 'appVersion: '), /^release: appVersion in helm\S+ is 1.2.2,.*\n$/],
    [stale(VERSIONED[2], 'infrabin:'), /^release: the image in k8s.deployment.yml is infrabin:1.2.2,.*\n$/],
    [stale(VERSIONED[3], 'newTag: '), /^release: the image in k8s.kustomization.yml is infrabin:1.2.2,.*\n$/],
    [tagged('v1.2.3-rc.1'), /^(release: .* needs \S*1.2.3-rc.1\n){5}$/],
    ...['1.2.3', 'v1.2', 'v1.2.3+build', 'v1.2.3-rc.01', 'v1.2.3$(id)'].map((tag) => [
      tagged(tag),
      `the tag ${tag} is not like v1.2.3`,
    ]),
    [{ released: ['v1.2.3'] }, /v1.2.3 already has a release/],
    [{ env: { REGISTRY: '' } }, /REGISTRY is not set/],
    [inDockerfile('EXPOSE 8080', 'RUN ln -s a b'), /building at STEP "RUN ln -s a b"/],
    [inDockerfile(/(?<=^ARG RUNTIME_IMAGE=).+/gm, 'node:amd64'), /RUNTIME_IMAGE .* has no arm64 image/],
  ]
  for (const [options, stderr] of cases) {
    const result = await release(t, '1.2.3', options)
    t.match(result.stderr, stderr, String(stderr))
    t.strictSame([result.code > 0, result.gh], [true, undefined])
  }
  t.strictSame(await pullJson('_catalog'), { repositories: ['library/node'] })
})

t.test('a release', async (t) => {
  const { dir, gh, stdout, stderr } = await publish(t, '1.10.0', { released: ['v2.0.0-rc.1', 'v1.9.0'] })
  const digest = await digestOf('1.10.0')
  const pinned = `${image}@${digest}`
  t.equal(await digestOf('latest'), digest, 'is the latest')
  t.notMatch(stdout + stderr, TOKEN)

  t.test('has an image for each platform, on the base of that platform', async (t) => {
    const { manifests } = await pullJson(`${REPOSITORY}/manifests/${digest}`)
    t.strictSame(
      manifests.map(({ platform }) => `${platform.os}/${platform.architecture}`),
      ['linux/amd64', 'linux/arm64'],
    )
    for (const { digest, platform } of manifests) {
      const manifest = await pullJson(`${REPOSITORY}/manifests/${digest}`)
      t.equal(await fileOf(t, manifest, 'base-arch'), platform.architecture)
      t.equal(await fileOf(t, manifest, 'app/dist/main.js'), NATIVE, 'built without emulation')
      t.hasStrict(await pullJson(`${REPOSITORY}/blobs/${manifest.config.digest}`), {
        architecture: platform.architecture,
        config: {
          User: '65532:65532',
          Labels: {
            'org.opencontainers.image.source': 'https://github.example/Some-Owner/Some-Fork',
            'org.opencontainers.image.revision': 'c0ffee',
            'org.opencontainers.image.version': '1.10.0',
          },
        },
      })
    }
  })

  t.test('has a chart that runs that image', async (t) => {
    const cwd = tempDir(t)
    const helm = (...args) => run(t, 'helm', args, { cwd, env: machine(t) })
    await helm(
      'pull',
      `oci://${open}/some-owner/charts/infrabin`,
      '--version=1.10.0',
      '--plain-http',
      '--untar',
    )
    const objects = parseObjects(await helm('template', 'infrabin', './infrabin'))
    t.strictSame(await problemsOf(objects), [])
    t.strictSame(imagesOf(objects), [pinned])
    const values = parse(read(ROOT, 'helm/infrabin/values.yaml'))
    Object.assign(values.image, { repository: image, digest })
    t.strictSame(parse(read(cwd, 'infrabin/values.yaml')), values, 'no other value differs')
    t.notMatch(read(cwd, 'infrabin/values.yaml'), /is published/)
  })

  t.test('has an install.yaml that is k8s/ with that image', async (t) => {
    const objects = parseObjects(read(dir, 'install.yaml'))
    t.strictSame(await problemsOf(objects), [])
    t.strictSame(imagesOf(objects), [pinned])
    t.equal(objects[0].kind, 'Namespace', 'which must exist before the rest')
    const plain = await kustomize(t, 'k8s')
    plain.map(podOf).find(Boolean).spec.containers[0].image = pinned
    t.strictSame(objects, plain)
    t.match(gh.join(' '), /^release create v1.10.0 \S+\/install.yaml --repo Some-Owner\/Some-Fork /)
    t.match(gh.join(' '), '--latest=true --prerelease=false')
    t.match(gh.join(' '), `${image}:1.10.0@${digest}`)
  })

  for (const [name, version, flags] of [
    ['a pre-release', '2.0.0-rc.2', '--latest=false --prerelease=true'],
    ['a fix to an older series', '1.9.1', '--latest=false --prerelease=false'],
  ]) {
    t.test(`stays the latest after ${name}`, async (t) => {
      const { gh } = await publish(t, version, { released: ['v1.10.0', 'v1.9.0'] })
      t.not(await digestOf(version), digest)
      t.equal(await digestOf('latest'), digest)
      t.match(gh.join(' '), flags)
    })
  }
})
